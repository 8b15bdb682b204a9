// Runs random programs that note what they do, and compares that with what the page would show.
import { MessageChannel } from 'node:worker_threads';
import fc from 'fast-check';
import { Command, EventAggregator, HandlerFailed, PublishError, retry, Subscribe } from 'tsyringe-event-aggregator';
import { Flows } from '../../src/inspector/page/flows.js';
import { Recording } from '../../src/inspector/recording.js';
import { turn } from '../support/async.js';

class Base {}
class Placed extends Base {}
class Paid extends Base {}
class Crowded {}
class Ask extends Command {}
const CLASSES = { Base, Placed, Paid, Crowded, Ask };
const MAX_DEPTH = 2;

const action = fc.record({
  send: fc.constantFrom(
    ...(['publish', 'enqueue', 'publishAsync'] as const).flatMap((verb) =>
      (['Placed', 'Paid', 'Crowded'] as const).map((type) => ({ verb, type })),
    ),
    ...new Array(6).fill({ verb: 'request', type: 'Ask' }),
  ),
  from: fc.constantFrom('call', 'call', 'await', 'pool', 'pool, then await'),
  catches: fc.boolean(),
});
const behaviour = {
  failsUntil: fc.constantFrom(0, 0, 0, 0, 0, 1, 9),
  retries: fc.boolean(),
  actions: fc.array(action, { maxLength: 2 }),
};
const program = fc.record({
  handlers: fc.array(
    fc.record({
      ...behaviour,
      on: fc.constantFrom(['Base'], ['Placed'], ['Paid'], ['Crowded'], ['Placed', 'Paid'], ['Paid', 'Crowded']),
      twist: fc.constantFrom('none', 'none', 'none', 'none', 'none', 'once', 'filter throws'),
    }),
    { minLength: 1, maxLength: 5 },
  ),
  answer: fc.record({ ...behaviour, failsUntil: fc.constantFrom(0, 1, 9, 9) }),
  crowd: fc.constantFrom(0, 55),
  roots: fc.array(action, { minLength: 2, maxLength: 3 }),
});

/** Like a database's pool, it opens its connection for its first user, and calls everybody back from that. */
function pool() {
  const callbacks: (() => unknown)[] = [];
  let channel: MessageChannel | undefined;
  let busy = 0;
  return {
    use(callback: () => unknown) {
      if (!channel) (channel = new MessageChannel()).port2.on('message', () => callbacks.shift()!());
      busy++;
      return new Promise((done) => {
        callbacks.push(() => done((async () => callback())().finally(() => busy--)));
        channel!.port1.postMessage(0);
      });
    },
    isBusy: () => busy > 0,
    close: () => channel?.port1.close(),
  };
}

async function run({ handlers, answer, crowd, roots }: any) {
  const bus = new EventAggregator();
  const recording = new Recording(bus);
  const connection = pool();
  const figures: Record<string, { calls: number; failed: number }> = {};
  /** For each send's id: the call that made it, and the first send of its flow. */
  const sends: Record<string, { parent?: string; root: string }> = {};
  const uncaught: Record<string, string[]> = {};
  let errors = 0;

  const count = (row: string, figure: 'calls' | 'failed') => (figures[row] ??= { calls: 0, failed: 0 })[figure]++;
  const escapes = (id: string, error: any) =>
    (uncaught[sends[id].root] ??= []).push(String(error instanceof PublishError ? error.rootCause : error));
  bus.subscribe(HandlerFailed, ({ id, error }) => void escapes(id!, error));

  function send({ verb, type }: any, depth: number, parent?: { id: string; call: string }) {
    const id = `send ${Object.keys(sends).length}`;
    sends[id] = { parent: parent?.call, root: parent ? sends[parent.id].root : id };
    const result = (bus as any)[verb](Object.assign(new (CLASSES as any)[type](), { depth }), { id });
    return parent ? result : result?.catch((error: unknown) => escapes(id, error));
  }

  function handlerOf(name: string, { failsUntil, actions }: any, typeOf: (message: object) => string) {
    return (message: any, { id, attempt = 1 }: any) => {
      const row = `${typeOf(message)} ${name}`;
      count(row, 'calls');
      const depth = message.depth + 1;
      const finish = () => {
        if (attempt > failsUntil) return;
        count(row, 'failed');
        throw new Error(`error ${++errors}`);
      };
      if (depth > MAX_DEPTH || actions.length === 0) return finish();
      return (async () => {
        for (const { send: what, from, catches } of actions) {
          if (from === 'pool') await connection.use(() => send(what, depth));
          else if (from === 'pool, then await')
            await connection.use(async () => (await Promise.resolve(), send(what, depth)));
          else {
            if (from === 'await') await turn();
            try {
              await send(what, depth, { id, call: `${id}, ${name}, attempt ${attempt}` });
            } catch (error) {
              if (!catches) throw (count(row, 'failed'), error);
            }
          }
        }
        finish();
      })();
    };
  }

  const optionsOf = ({ retries }: any) => ({ use: retries ? [retry({ maxAttempts: 2, backoffMs: 0 })] : [] });
  for (let at = 0; at < crowd; at++) {
    const name = `view ${at}`;
    const failsUntil = at === 53 && answer.retries ? 1 : 0;
    const handler = handlerOf(name, { failsUntil, actions: [] }, () => 'Crowded');
    bus.subscribe(Crowded, handler, { name, ...optionsOf({ retries: failsUntil }) });
  }
  for (const [at, spec] of handlers.entries()) {
    const name = `handler ${at}`;
    const typeOf = (message: object) => spec.on.find((type: string) => message instanceof (CLASSES as any)[type]);
    function filter(message: object): boolean {
      for (const figure of ['calls', 'failed'] as const) count(`${typeOf(message)} ${name}`, figure);
      throw new Error(`error ${++errors}`);
    }
    class Owner {}
    const descriptor = { value: handlerOf(name, spec, typeOf), configurable: true, writable: true };
    Object.defineProperty(Owner.prototype, 'hear', descriptor);
    const options = {
      name,
      ...(spec.twist === 'once' ? { once: true } : optionsOf(spec)),
      ...(spec.twist === 'filter throws' && { filter }),
    };
    for (const type of spec.on)
      (Subscribe as any)((CLASSES as any)[type], options)(Owner.prototype, 'hear', descriptor);
    bus.register(new Owner(), { keepAlive: true });
  }
  bus.handle(Ask, handlerOf('answer', answer, () => 'Ask') as any, { name: 'answer', ...optionsOf(answer) });

  await Promise.all(roots.map((root: any) => send(root.send, 0)));
  do await bus.drain().then(turn);
  while (connection.isBusy());
  connection.close();

  const flows = new Flows();
  const { status, sends: kept } = recording.changes(flows.status);
  flows.apply(JSON.parse(JSON.stringify({ status, sends: [...kept] })), undefined);
  const { groups } = recording.subscriptions();
  recording.recorder.subscription().unsubscribe();
  return { truth: { figures, sends, uncaught }, flows: flows.list, groups };
}

test('the figures, the parents and the failure of each flow are those of what really ran', async () => {
  const seen = { pooled: 0, failed: 0, caught: 0, retried: 0, omitted: 0, ended: 0 };
  const check = fc.asyncProperty(program, async (spec) => {
    const { truth, flows, groups } = await run(spec);

    const called = groups.filter(({ use }) => use?.calls);
    const figures = called.map(({ message, handler, use }) => [`${message} ${handler}`, use]);
    expect(Object.fromEntries(figures)).toMatchObject(truth.figures);
    expect([called.length, called.filter(({ use }) => use!.running)]).toEqual([Object.keys(truth.figures).length, []]);

    const sends: Record<string, object> = {};
    for (const { summary, sends: own } of flows) {
      for (const { messageId, causeSend, causeCall, after, calls, omitted } of own.values()) {
        const above = own.get(causeSend!);
        const call = above?.calls.find(({ id }) => id === causeCall);
        const parent = above && `${above.messageId}, ${call?.name}, attempt ${call?.attempt ?? 1}`;
        sends[messageId!] = { parent, root: summary.first.messageId };
        seen.pooled += Number(!!after);
        seen.omitted += omitted;
        seen.retried += calls.filter(({ retried }) => retried).length;
        seen.caught += calls.filter(({ error, retried }) => error && !retried && !summary.failures.first).length;
      }
      const uncaught = truth.uncaught[summary.first.messageId!] ?? [undefined];
      expect(uncaught).toContain(summary.failures.first?.error!.title);
      seen.failed += Number(!!summary.failures.first);
    }
    expect(sends).toEqual(truth.sends);
    seen.ended += called.filter(({ count }) => count === 0).length;
  });
  await fc.assert(check, { seed: Number(process.env.SEED ?? 24), numRuns: Number(process.env.RUNS ?? 150) });
  // The programs did meet each of these.
  expect(Object.entries(seen).filter(([, count]) => count === 0)).toEqual([]);
}, 600_000);
