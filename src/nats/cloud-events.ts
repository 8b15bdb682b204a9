// The NATS binding of CloudEvents: a link sends structured mode, and reads binary mode too.
import { headers, type Msg, type MsgHdrs, type NatsConnection } from '@nats-io/transport-node';
import { maxPayloadOf, overMaxPayload } from './connection.js';

const STRUCTURED = 'application/cloudevents+json';
const OUR_START = Buffer.from('{"specversion":"1.0","type":');

export function structuredHeaders(more: Record<string, string>): MsgHdrs {
  const all = headers();
  all.set('Content-Type', STRUCTURED);
  for (const name in more) all.set(name, more[name]);
  return all;
}

/** As the client writes them. */
function textOf(header: { toString(): string }): string {
  return header.toString();
}

/** Headers for many messages. The client would encode them again for each. */
export function fixedHeaders(more: Record<string, string> = {}): MsgHdrs {
  const all = structuredHeaders(more);
  const bytes = Buffer.from(textOf(all));
  return Object.assign(all, { encode: () => bytes });
}

export function fits(connection: NatsConnection, data: Uint8Array, header?: MsgHdrs): boolean {
  const room = maxPayloadOf(connection) - data.length;
  return room >= 0 && (!header || room >= 3 * 0xffff || room >= Buffer.byteLength(textOf(header)));
}

/** Headers count towards the server's limit. These may be left out, and the message may not. */
export function publishStructured(
  connection: NatsConnection,
  subject: string,
  payload: string,
  header: MsgHdrs,
  reply?: string,
): void {
  const data = Buffer.from(payload);
  if (!fits(connection, data)) throw overMaxPayload(connection, `The message to ${subject}`);
  connection.publish(subject, data, { headers: fits(connection, data, header) ? header : undefined, reply });
}

/** The `ce-` headers of a CloudEvent in binary mode, as they are. */
export function binaryHeaders(header: MsgHdrs | undefined): [name: string, value: string][] {
  const all = [...(header ?? [])].map(([name, [value]]): [string, string] => [name.toLowerCase(), value]);
  const isStructured = all.some(([name, value]) => name === 'content-type' && /^application\/cloudevents/i.test(value));
  return isStructured ? [] : all.filter(([name]) => name.startsWith('ce-'));
}

/** The attributes of a CloudEvent in binary mode. */
export function attributesOf(message: Pick<Msg, 'data' | 'headers'>): Record<string, string> | undefined {
  // Parsing headers takes as long as parsing the event, so those of what a link wrote are left alone.
  const { data } = message;
  let at = 0;
  while (at < OUR_START.length && data[at] === OUR_START[at]) at++;
  if (at === OUR_START.length) return undefined;
  const found = binaryHeaders(message.headers);
  if (!found.some(([name]) => name === 'ce-specversion')) return undefined;
  return Object.fromEntries(found.map(([name, value]) => [name.slice(3), decode(unquote(name, value))]));
}

/** The binding lets a sender put any value in double quotes, with a backslash before each quote inside. */
function unquote(name: string, value: string): string {
  const inner = /^"((?:[^"\\]|\\.)*)"$/.exec(value)?.[1].replace(/\\(.)/g, '$1');
  // A channel is JSON. If none is left, the quotes were its own, and a gateway has passed them on unencoded.
  return inner === undefined || (name === 'ce-buschannel' && !/^("|%22|-?[\d.]+$)/.test(inner)) ? value : inner;
}

/** The binding asks for percent-encoding, which not every sender applies. */
function decode(value: string): string {
  try {
    return decodeURIComponent(value);
  } catch {
    return value;
  }
}
