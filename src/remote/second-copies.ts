import { BoundedMap } from '../async/bounded-map.js';
import type { Envelope } from '../wire/envelope.js';

/** How many events a bus remembers, once it knows that there may be two ways to it. */
const REMEMBERED = 10_000;
/** How many it notes until then. */
const NOTED = 1000;

type Sighting = Pick<Envelope, 'source' | 'type' | 'id' | 'via' | 'link'>;

/** Knows an event that reaches a bus by a second way. */
export class SecondCopies {
  /** For each send, the way by which it came first. Most buses have one way, and are spared the look-ups. */
  private ways: BoundedMap<string, string> | undefined;
  private readonly noted: (Sighting & { readonly linkNumber: number })[] = [];
  private count = 0;

  check(envelope: Envelope, linkNumber: number, hasSeveralLinks: boolean): boolean {
    if (!this.ways) {
      const { source, type, id, via, link } = envelope;
      if (!hasSeveralLinks && !via && link === undefined) {
        this.noted[this.count++ % NOTED] = { source, type, id, linkNumber };
        return false;
      }
      this.ways = new BoundedMap(REMEMBERED);
      for (const earlier of this.noted.splice(0)) this.remember(this.ways, earlier, earlier.linkNumber);
    }
    return this.remember(this.ways, envelope, linkNumber);
  }

  private remember(
    ways: BoundedMap<string, string>,
    { via = [], source, type, id, link }: Sighting,
    linkNumber: number,
  ): boolean {
    // The links of one bus may differ in their service. The source of another program counts whole.
    const origin = (via[0] ?? source).replace(/^urn:bus:[^:]*:/, '');
    const send = `${origin} ${type} ${id}`;
    const way = [...via, source, link, linkNumber].join(' ');
    const first = ways.get(send) ?? way;
    ways.set(send, first);
    return first !== way;
  }
}
