import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { ANY_CHANNEL, Command, EventAggregator, HandlerFailed, NoHandlerError, TimeoutError } from '../index.js';
import {
  bridge,
  type BridgeOptions,
  type Link,
  Message,
  RefusedInput,
  RemoteError,
  type Transport,
} from '../remote/index.js';

/** Two transports that reach each other and no others, and what to call when the scenario is over. */
export type TransportPair = readonly [left: Transport, right: Transport, cleanUp?: () => unknown];

/** One rule that a transport must keep. */
export interface Scenario {
  readonly name: string;
  /** Rejects if the transport breaks it. */
  readonly run: () => Promise<void>;
}

class Happened {
  constructor(readonly value: unknown) {}
}
class Echo extends Command<unknown> {
  constructor(readonly value: unknown) {
    super();
  }
}
class Other {}
Message('conformance.happened')(Happened);
Message('conformance.happened.other')(Other);
Message('conformance.echo')(Echo);

/** It only ends a scenario that has failed. */
const LIMIT_MS = 20_000;

async function until(what: string, condition: () => unknown): Promise<void> {
  for (const deadline = Date.now() + LIMIT_MS; !condition(); await delay(2)) {
    assert.ok(Date.now() < deadline, `It never happened that ${what}.`);
  }
}

/** A bus on one of the transports, and what it has heard. */
class Side {
  readonly bus = new EventAggregator();
  readonly values: unknown[] = [];
  readonly failures: HandlerFailed[] = [];
  link: Link | undefined;

  constructor(readonly transport: Transport) {
    this.bus.subscribe(Happened, ({ value }) => this.values.push(value));
    this.bus.subscribe(HandlerFailed, (failure) => this.failures.push(failure));
  }

  async open(options: BridgeOptions): Promise<Link> {
    // Trusted, so that errors, channels and metadata show whether the transport carries them.
    const defaults = { requestTimeoutMs: LIMIT_MS, trusted: true };
    return (this.link = await bridge(this.bus, this.transport, { ...defaults, ...options }));
  }
}

type Play = (left: Side, right: Side) => Promise<void>;

async function oneWay(left: Side, right: Side, type: typeof Happened | typeof Echo): Promise<void> {
  await right.open({ receive: [type] });
  await left.open({ send: [type] });
}

function gate(): { opened: Promise<void>; open: () => void } {
  let open!: () => void;
  return { opened: new Promise((resolve) => (open = resolve)), open };
}

const EVENTS: Record<string, Play> = {
  async 'carries each event once, in order'(left, right) {
    await oneWay(left, right, Happened);
    for (let n = 0; n < 200; n++) await left.bus.publishAsync(new Happened(n));
    await until('200 events arrived', () => right.values.length >= 200);
    assert.deepEqual(right.values, left.values);
  },

  async 'carries any text, and a large payload, unchanged'(left, right) {
    const text = ' *.> "é😀\r\nNats-Msg-Id: \0\ud800';
    const contexts: unknown[] = [];
    right.bus.subscribe(
      Happened,
      ({ value }, { id, channel, metadata }) => contexts.push({ id, channel, metadata, value }),
      {
        channel: ANY_CHANNEL,
      },
    );
    await oneWay(left, right, Happened);
    const envelope = { id: text, channel: text, metadata: { [text]: text } };
    await left.bus.publishAsync(new Happened(text.repeat(10_000)), envelope);
    await until('the event arrived', () => contexts.length);
    assert.deepEqual(contexts, [{ ...envelope, value: text.repeat(10_000) }]);
  },

  async 'carries events both ways, and neither back nor to a link that did not ask'(left, right) {
    let others = 0;
    right.bus.subscribe(Other, () => others++);
    await right.open({ send: [Happened], receive: [Happened], types: [Other] });
    await left.open({ send: [Happened, Other], receive: [Happened] });
    await left.bus.publishAsync(new Other());
    for (const [n, side] of [left, right, left].entries()) {
      await side.bus.publishAsync(new Happened(n));
      await until('both sides had the event', () => left.values.includes(n) && right.values.includes(n));
    }
    assert.deepEqual([left.values, right.values, others, right.failures], [[0, 1, 2], [0, 1, 2], 0, []]);
  },

  async 'hands over malformed input, and goes on'(left, right) {
    await right.open({ receive: [Happened] });
    const silent = {
      events: [],
      commands: [],
      event: () => Promise.resolve({ status: 'handled' as const }),
      command() {},
      fail() {},
    };
    const endpoint = await left.transport.open(silent);
    const event = { specversion: '1.0', type: 'conformance.happened', source: '/test', id: '2', data: { value: 1 } };
    await endpoint.publish({ name: event.type, id: '1', payload: '{broken' });
    await endpoint.publish({ name: event.type, id: '2', payload: JSON.stringify(event) });
    await endpoint.stopReceiving();
    await endpoint.close();
    await until('both arrived', () => right.values.length && right.failures.length);
    assert.deepEqual(
      right.failures.map(({ message }) => message),
      [new RefusedInput('events.conformance.happened', '{broken')],
    );
  },

  async 'finishes an arrival before it stops receiving, and still sends'(left, right) {
    const { opened, open } = gate();
    let finished = false;
    right.bus.subscribe(Happened, () => opened.then(() => (finished = true)), { once: true });
    const link = await right.open({ send: [Happened], receive: [Happened] });
    await left.open({ send: [Happened], receive: [Happened] });
    await left.bus.publishAsync(new Happened(1));
    await until('the event arrived', () => right.values.length);
    const stopped = link.stopReceiving();
    setImmediate(open);
    await stopped;
    assert.ok(finished, 'stopReceiving() resolved while a handler was running.');
    await left.bus.publishAsync(new Happened('unwanted'));
    await right.bus.publishAsync(new Happened(2));
    await until('the answer arrived', () => left.values.includes(2));
    await link.close();
    assert.deepEqual(right.values, [1, 2]);
  },

  async 'delivers what was sent just before close'(left, right) {
    await oneWay(left, right, Happened);
    for (let n = 0; n < 50; n++) left.bus.publish(new Happened(n));
    await left.link!.close();
    await until('50 events arrived', () => right.values.length >= 50);
    assert.deepEqual(left.failures, []);
  },
};

const COMMANDS: Record<string, Play> = {
  async 'gives each of many requests its own reply'(left, right) {
    const gates = Array.from({ length: 50 }, gate);
    let arrived = 0;
    right.bus.handle(Echo, ({ value }) => (arrived++, gates[value as number].opened.then(() => value)));
    await oneWay(left, right, Echo);
    const replies = Promise.all(gates.map((_, n) => left.bus.request(new Echo(n))));
    replies.catch(() => {});
    await until('50 commands arrived', () => arrived >= 50);
    for (const { open } of gates.toReversed()) open();
    assert.deepEqual([await replies, arrived], [[...gates.keys()], 50]);
  },

  async "carries a handler's error"(left, right) {
    right.bus.handle(Echo, () => Promise.reject(new RangeError('too far')));
    await oneWay(left, right, Echo);
    await assert.rejects(left.bus.request(new Echo(1)), new RemoteError('too far', 'RangeError'));
  },

  async 'says that there is no responder'(left, right) {
    await right.open({ receive: [Happened] });
    await left.open({ send: [Echo] });
    await assert.rejects(left.bus.request(new Echo(1)), NoHandlerError);
  },

  async 'survives a reply that comes after its time-out'(left, right) {
    const { opened, open } = gate();
    right.bus.handle(Echo, ({ value }) => opened.then(() => value));
    await oneWay(left, right, Echo);
    await assert.rejects(left.bus.request(new Echo('late'), { timeoutMs: 20 }), TimeoutError);
    open();
    assert.deepEqual([await left.bus.request(new Echo('next')), left.failures], ['next', []]);
  },

  async 'replies to a command that is running at close, and to none after it'(left, right) {
    const { opened, open } = gate();
    let arrived = false;
    right.bus.handle(Echo, ({ value }) => ((arrived = true), opened.then(() => value)));
    await oneWay(left, right, Echo);
    const reply = left.bus.request(new Echo(1));
    reply.catch(() => {});
    await until('the command arrived', () => arrived);
    const closed = right.link!.close();
    setImmediate(open);
    await closed;
    assert.equal(await reply, 1);
    await assert.rejects(left.bus.request(new Echo(2)), NoHandlerError);
  },
};

/**
 * The rules that every transport must keep, for any test runner:
 *
 * ```ts
 * for (const { name, run } of transportConformance(makePair)) test(name, run);
 * ```
 *
 * @param makePair - Called for each scenario. Two transports with a `service` must have different ones.
 */
export function transportConformance(makePair: () => TransportPair | Promise<TransportPair>): Scenario[] {
  if (typeof makePair !== 'function')
    throw new TypeError('transportConformance() needs a function that gives two transports.');
  return Object.entries({ ...EVENTS, ...COMMANDS }).map(([name, play]) => ({
    name,
    async run() {
      const [first, second, cleanUp] = await makePair();
      const [left, right] = [new Side(first), new Side(second)];
      try {
        if (first.eventsOnly && name in COMMANDS) await assert.rejects(left.open({ send: [Echo] }), /events only/);
        else await play(left, right);
      } finally {
        // Disposing first lets go of any handler that a failed scenario left waiting.
        for (const { bus } of [left, right]) bus.dispose();
        await Promise.all([left.link?.close(), right.link?.close()]).finally(cleanUp);
      }
    },
  }));
}
