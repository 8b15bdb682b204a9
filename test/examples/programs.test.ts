import { describeWithNats } from '../support/nats-server.js';
import { runNode, startNode } from '../support/process.js';

const example = (name: string) => `build/examples/${name}/main.js`;

test('the shop shows a reply, a veto, a harmless failure and dropped views that fall silent, and exits', async () => {
  const { status, stdout, stderr } = await runNode(example('shop'));
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(
    /201 .*"totalCents":900[^]*409 [^]*402 [^]*Mail\.confirm failed[^]*audit: OrderPlaced order-4[^]*400 [^]*fallen silent[^]*shows 3 sold/,
  );
  const [dropped, silent] = /Of (\d+) dropped dashboards, (\d+) have/.exec(stdout)!.slice(1).map(Number);
  expect(dropped).toBeGreaterThanOrEqual(1000);
  expect(dropped - silent).toBeLessThanOrEqual(100);
});

test.each(['SIGINT', 'SIGTERM'] as const)('the shop stays up with --serve, and drains at %s', async (signal) => {
  const { child, ended, printed } = startNode(example('shop'), '--serve');
  try {
    const response = await fetch(`${await printed(/http:\S+/)}/orders`, {
      method: 'POST',
      body: '{"sku":"tea","quantity":1}',
    });
    expect(response.status).toBe(201);
  } finally {
    child.kill(signal);
  }
  expect(await ended).toMatchObject({
    status: 0,
    stderr: '',
    stdout: expect.stringMatching(/mail: confirmed order-1[^]*The shop has stopped/),
  });
});

test('the file watcher watches while needed, batches, and evicts the plug-in that hangs', async () => {
  const { status, stdout, stderr } = await runNode(example('file-watcher'));
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(
    /^Loading.*\nWatching[^]*Indexed a\.txt, b\.txt\.[^]*SpellChecker\.check was evicted[^]*Indexed d\.txt\.\nUnloading.*\nNo longer watching.*\n$/,
  );
  expect(stdout.match(/TimeoutError/g)).toHaveLength(2);
});

test('the worker counts the primes, and reports its progress', async () => {
  expect(await runNode(example('worker'))).toMatchObject({
    status: 0,
    stderr: '',
    stdout: expect.stringMatching(/^25%\n50%\n75%\nThere are 148933 primes/),
  });
});

test('a bus with waiters, streams and a slow-handler timer keeps no idle process alive', async () => {
  const program = `
    const { EventAggregator } = require('tsyringe-event-aggregator');
    class Ping {}
    const bus = new EventAggregator({ slowMs: 3_600_000 });
    bus.subscribe(Ping, () => new Promise(() => {}), { priority: -1 });
    bus.enqueue(new Ping());
    bus.waitFor(class Never {});
    bus.stream(Ping)[Symbol.asyncIterator]().next().then(() => console.log('heard'));
    bus.drain();`;
  expect(await runNode('-e', program)).toEqual({ status: 0, stdout: 'heard\n', stderr: '' });
});

describeWithNats('the distributed shop', () => {
  test('loses no order when a process is killed', async () => {
    const { status, stdout, stderr } = await runNode(example('distributed'));
    expect([status, stderr]).toEqual([0, '']);
    expect(stdout).toMatch(/409 Wanted 3[^]*10 orders were placed, and 10 were confirmed/);
  }, 120_000);
});
