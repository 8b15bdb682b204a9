import { join } from 'node:path';
import { MessageChannel } from 'node:worker_threads';
import { portTransport, type Transport } from 'tsyringe-event-aggregator/remote';
import { rejection } from '../support/async.js';
import { runNode } from '../support/process.js';
import { afterTest, Echo, pair, side } from '../support/remote.js';

const VIEWS = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
];

/** As a user's transport that adds to ours, and knows only of text. */
const wrapped = (inner: Transport): Transport => ({
  open: (receiver) =>
    inner.open({
      ...receiver,
      event: (name, payload) => receiver.event(name, payload),
      command: (name, payload, respond) => receiver.command(name, payload, (reply) => respond(reply)),
      fail: (error) => receiver.fail(error),
    }),
});

describe.each([
  ['between threads', (transport: Transport) => transport],
  ['as text', wrapped],
])('%s', (how, wrap) => {
  async function echoing() {
    const { port1, port2 } = new MessageChannel();
    afterTest(() => port1.close());
    const right = await side(wrap(portTransport(port2)), { receive: [Echo] });
    right.bus.handle(Echo, ({ value }) => value);
    const texts: string[] = [];
    for (const port of [port1, port2]) port.on('message', (frame) => texts.push(frame.payload ?? ''));
    const { bus } = await side(portTransport(port1), { send: [Echo] });
    return { texts, echo: (value: unknown) => bus.request(new Echo(value)) };
  }

  test('a buffer and every view of one cross, with only the bytes that they show', async () => {
    const { echo } = await echoing();
    const { buffer } = Uint8Array.from({ length: 32 }, (_, n) => n * 8);
    const values = [
      buffer,
      new DataView(buffer, 1, 2),
      Buffer.from('pooled'),
      ...VIEWS.map((View) => new View(buffer, 8, 2)),
    ];
    const spell = (value: any) => [
      value.constructor.name,
      [
        ...(ArrayBuffer.isView(value)
          ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
          : new Uint8Array(value)),
      ],
    ];
    const echoed = await echo(values);
    expect(echoed.map(spell)).toEqual(values.map(spell));
    expect([buffer.byteLength, echoed[2].buffer.byteLength]).toEqual([32, 6]);
  });

  test('a plain error crosses with its cause and fields, and without its stack', async () => {
    const { echo, texts } = await echoing();
    const error = await echo(Object.assign(new RangeError('outer', { cause: new Error('inner') }), { code: 7n }));
    expect([error.constructor, error.message, error.code, error.cause]).toEqual([
      RangeError,
      'outer',
      7n,
      new Error('inner'),
    ]);
    expect(texts.join()).not.toContain('bytes.test');
  });

  test('bytes become text only for an end that needs it, and the sender keeps its own', async () => {
    const { echo, texts } = await echoing();
    const bytes = new Uint8Array(100_000).fill(1);
    expect(Buffer.from(await echo(bytes)).equals(bytes)).toBe(true);
    expect([bytes.length, texts.some((text) => text.length > 1000)]).toEqual([100_000, how === 'as text']);
  });
});

test('maxBytes holds for a message and a reply, at either end', async () => {
  const [small, large] = [{ maxBytes: 1000 }, { maxBytes: 20_000_000 }];
  for (const ends of [
    [small, large],
    [large, small],
  ]) {
    const { left, right } = await pair([Echo], ...ends);
    right.bus.handle(Echo, ({ value }) => (typeof value === 'number' ? new Uint8Array(value) : value));
    for (const value of ['x'.repeat(1000), new Uint8Array(900), 900])
      expect((await rejection(left.bus.request(new Echo(value)))).message).toMatch(/over 1000 bytes.*`maxBytes`/);
  }
  const { left, right } = await pair([Echo], large);
  right.bus.handle(Echo, ({ value }) => value.length);
  expect(await left.bus.request(new Echo(new Uint8Array(19_000_000)))).toBe(19_000_000);
});

test('with a heap of 128 MB, input past a limit is an error at either end', async () => {
  const { status, stdout, stderr } = await runNode(
    '--max-old-space-size=128',
    join(__dirname, 'fixtures/small-heap.cjs'),
  );
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  const over = expect.stringContaining('is over 16 MiB');
  const deep = expect.stringContaining('more than 64 levels deep');
  expect(JSON.parse(stdout)).toEqual({
    buffer: over,
    sparse: over,
    holes: over,
    sharedObject: over,
    sharedArray: over,
    escapes: over,
    metadata: over,
    largeArrival: over,
    deepArrival: deep,
    deepAttribute: expect.stringContaining('bustypes'),
  });
});
