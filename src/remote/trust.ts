// What is kept from an untrusted peer, and what it is not believed about.
import { CLAIMED, type Envelope, type ReadEnvelope } from '../wire/envelope.js';

const SERVICE = /^urn:bus:[^:]*:/;
const MAX_LABEL = 1024;
const MAX_SOURCE = 128;
/** Enough to end a ring, and well below what a link refuses. */
const KEPT_HOPS = 30;

type Metadata = ReadEnvelope['metadata'];

/** Without a list, all of it crosses. */
export function listedMetadata(metadata: Metadata, keys: readonly string[] | undefined): Metadata {
  if (!keys) return metadata;
  return Object.fromEntries(keys.filter((key) => Object.hasOwn(metadata, key)).map((key) => [key, metadata[key]]));
}

/** The places that a message has been, without the names of services. The buses' ids still keep it out of a ring. */
export function withoutServices(via: readonly string[]): string[] {
  return via.filter((source) => SERVICE.test(source)).map((source) => source.replace(SERVICE, 'urn:bus::'));
}

/**
 * The sources that a peer claims. The first is marked with its link, so that it passes for no service and for no other
 * peer. They are cut, not refused, since whoever is forwarded the message would otherwise refuse the hop that is added.
 */
export function asClaimed({ source, via = [] }: Envelope, link: string): Pick<Envelope, 'source' | 'via'> {
  // A bus knows itself by the end of a source.
  const short = (claim: string): string => claim.replace(SERVICE, '').slice(-MAX_SOURCE);
  const origin = `${CLAIMED}${link}.${short(via[0] ?? source)}`;
  if (!via.length) return { source: origin, via: undefined };
  const later = withoutServices(via.slice(1)).slice(-KEPT_HOPS);
  const unnamed = (claim: string): string => `urn:bus::${short(claim)}`;
  return { source: unnamed(source), via: [origin, ...later.map(unnamed)] };
}

/** No schema sees these, and they are stored and forwarded. */
export function checkLabels({ id, channel }: Envelope): void {
  if (id.length > MAX_LABEL || (typeof channel === 'string' && channel.length > MAX_LABEL))
    throw new TypeError(`The id or the channel is over ${MAX_LABEL} characters, which only a trusted link takes.`);
}

/** What a peer is told in place of an error. */
export function concealed(id: string | undefined): Error {
  return new Error(`The command failed at the other end${id === undefined ? '' : `, which has reported it as ${id}`}.`);
}
