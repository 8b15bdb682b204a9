import type { EventAggregator } from '../index.js';
import { ensure } from '../internal/values.js';
import type { Catalog } from '../wire/catalog.js';
import type { Envelope } from '../wire/envelope.js';
import type { Packet } from '../wire/transport.js';
import { SecondCopies } from './second-copies.js';

/** A link whose other end is gone. */
export interface Orphan {
  /** A new link calls this with the classes that it sends, so that this one can make way. */
  makeWay(types: readonly object[]): void;
}

/** One way in which a send was encoded. It has no packet if that failed. */
export interface Packing {
  readonly catalog: Catalog;
  readonly format: string;
  packet: Packet | undefined;
}

/** What the links of one bus have made of one send. */
export interface SharedSend {
  id?: string;
  readonly packings: Packing[];
}

/** What the links of one bus share. */
export class LinkedBus {
  // By its signal, which is the same through any proxy of the bus.
  private static readonly all = new WeakMap<AbortSignal, LinkedBus>();
  // Not `randomUUID`, which a page has only over HTTPS.
  readonly id = Array.from(crypto.getRandomValues(new Uint32Array(3)), (part) =>
    part.toString(36).padStart(7, '0'),
  ).join('');
  private readonly shared = new WeakMap<object, SharedSend>();
  private readonly copies = new SecondCopies();
  private sends = 0;
  private opened = 0;
  /** How many links are open. */
  size = 0;
  readonly orphans = new Set<Orphan>();

  static of({ signal }: EventAggregator): LinkedBus {
    const linked = LinkedBus.all.get(signal) ?? new LinkedBus();
    LinkedBus.all.set(signal, linked);
    return linked;
  }

  /** The CloudEvent `source` of one of its links. */
  source(service = ''): string {
    return `urn:bus:${service}:${this.id}`;
  }

  newLinkNumber(): number {
    return ++this.opened;
  }

  newId(): string {
    return `${this.id}-${(++this.sends).toString(36)}`;
  }

  /** Gives nothing while there is no other link to share it with. */
  sharedFor(send: object): SharedSend | undefined {
    return this.size < 2 ? undefined : ensure(this.shared, send, () => ({ packings: [] }));
  }

  /** Whether this bus, or a replica of the service, has had it already. */
  hasHad({ via, source, loopback }: Envelope, service: string | undefined): boolean {
    return (!loopback && this.isOurs(source, service)) || !!via?.some((place) => this.isOurs(place, service));
  }

  private isOurs(source: string, service: string | undefined): boolean {
    return source.endsWith(this.id) || (!!service && source.startsWith(`urn:bus:${service}:`));
  }

  /** Whether the same send came before by another way: round a ring, or over a second link at either end. */
  isSecondCopy(envelope: Envelope, linkNumber: number): boolean {
    return this.copies.check(envelope, linkNumber, this.size > 1);
  }
}
