import type { Msg, MsgHdrs, NatsConnection } from '@nats-io/transport-node';
import { NoHandlerError } from '../index.js';
import type { Packet } from '../remote/index.js';
import { declinerOf } from '../wire/replies.js';
import { givingUpOf } from '../wire/running-commands.js';
import { fixedHeaders, publishStructured } from './cloud-events.js';
import { checkConnected, isOnline } from './connection.js';
import { Inbox, isNoResponders } from './inbox.js';
import { cancelSubject, commandSubject, TIMEOUT_HEADER } from './subjects.js';

/**
 * The server picks a responder by chance, and one may have no handler for this channel, or inside its `around`. With
 * this many tries for each that has declined, and for one more, that one is missed once in nine million requests.
 * The link's time-out ends the tries too.
 */
const TRIES_EACH = 16;
/** A responder that has just got its handler is not yet known to the server. */
const NO_RESPONDER_WAITS_MS = [10, 40];

/** A stream that stores the subject confirms that to the sender, as if it were a responder. */
function isFromStream({ data }: Msg): boolean {
  return (
    /^\{\s*"(stream|error)"/.test(String.fromCharCode(...data.subarray(0, 12))) &&
    !Buffer.from(data).includes('"specversion"')
  );
}

function declinedByAll(name: string, tries: number, responders: number): NoHandlerError {
  return new NoHandlerError(
    `'${name}' has not run: it was declined ${tries} times, by ${responders} responders that have no handler for it on its channel. Start the one that has, and list the class in \`receive\` there. If that one is up, the server passed it over by chance: send it again.`,
  );
}

/** Sends one link's commands. */
export class Requester {
  private readonly inbox: Inbox;
  private header: MsgHdrs | undefined;

  constructor(
    private readonly connection: NatsConnection,
    private readonly prefix: string,
  ) {
    this.inbox = new Inbox(connection);
  }

  /** Gives `undefined` if the server knows of no responder. It is sent again only where it is known not to have run. */
  send({ name, payload, timeoutMs }: Packet, signal: AbortSignal): Promise<Uint8Array | undefined> {
    const { connection, inbox, prefix } = this;
    const subject = commandSubject(prefix, name);
    // All the commands of a link have one time-out.
    const header = (this.header ??= fixedHeaders(timeoutMs ? { [TIMEOUT_HEADER]: String(timeoutMs) } : {}));
    return new Promise((resolve, reject) => {
      let [declines, waits] = [0, 0];
      let decliners: Set<string> | undefined;
      let reply = '';
      let timer: NodeJS.Timeout | undefined;
      const take = (message: Msg): void => {
        if (isFromStream(message)) return;
        inbox.forget(reply);
        if (!isNoResponders(message)) {
          const decliner = declinerOf(name, message.data);
          if (decliner === undefined) return resolve(message.data);
          const { size } = (decliners ??= new Set()).add(decliner);
          if (++declines < TRIES_EACH * (size + 1)) ask();
          else reject(declinedByAll(name, declines, size));
        } else if (waits < NO_RESPONDER_WAITS_MS.length) timer = setTimeout(ask, NO_RESPONDER_WAITS_MS[waits++]);
        else resolve(undefined);
      };
      const ask = (): void => {
        try {
          checkConnected(connection, name);
          reply = inbox.expect({ subject, take, fail: reject });
          publishStructured(connection, subject, payload, header, reply);
        } catch (error) {
          inbox.forget(reply);
          reject(error);
        }
      };
      ask();
      signal.addEventListener('abort', () => {
        clearTimeout(timer);
        if (inbox.forget(reply) && isOnline(connection))
          connection.publish(cancelSubject(prefix, name), `${givingUpOf(signal)} ${reply}`);
      });
    });
  }

  close(): void {
    this.inbox.close();
  }
}
