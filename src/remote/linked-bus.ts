import type { EventAggregator } from '../index.js';
import type { Envelope } from '../wire/envelope.js';
import { SecondCopies } from './second-copies.js';

/** One of a bus's links, as its other links see it. */
export interface Sibling {
  /** A new link calls this with the classes that it sends, so that one whose other end is gone can make way. */
  makeWay(types: readonly object[]): void;
}

/** What the links of one bus share. */
export class LinkedBus {
  // By its signal, which is the same through any proxy of the bus.
  private static readonly all = new WeakMap<AbortSignal, LinkedBus>();
  // Not `randomUUID`, which a page has only over HTTPS.
  private readonly id = Array.from(crypto.getRandomValues(new Uint32Array(3)), (part) =>
    part.toString(36).padStart(7, '0'),
  ).join('');
  private readonly ids = new WeakMap<object, { id: string; links: object[] }>();
  private readonly copies = new SecondCopies();
  private sends = 0;
  private opened = 0;
  readonly links = new Set<Sibling>();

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

  /** One send gets one id on all links. A link that sees an instance again is seeing another send. */
  idFor(message: object, link: object): string {
    if (this.links.size < 2) return this.newId();
    let sent = this.ids.get(message);
    if (!sent || sent.links.includes(link)) this.ids.set(message, (sent = { id: this.newId(), links: [] }));
    sent.links.push(link);
    return sent.id;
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
    return this.copies.check(envelope, linkNumber, this.links.size > 1);
  }
}
