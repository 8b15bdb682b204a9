import { MessageChannel } from 'node:worker_threads';
import { Command, Survey } from 'tsyringe-event-aggregator';
import { bridge, Message, portTransport, validate } from 'tsyringe-event-aggregator/remote';
import { z } from 'zod';
import { rejection, thrown, turn } from '../support/async.js';
import { heard, Ping, setUp } from '../support/bus.js';
import { type Verb, VERBS } from './verbs.js';

const cents = z.strictObject({ cents: z.number().positive() });
const slowCents = cents.refine(async ({ cents }) => cents !== 13, 'unlucky');

function checked(verb: Verb, schema: z.ZodType) {
  const kit = setUp();
  const Base: any = verb === 'collect' ? Survey : verb.startsWith('request') ? Command : class {};
  @Message('flows.charge', { schema })
  class Charge extends Base {
    constructor(readonly cents: unknown) {
      super();
    }
  }
  kit.bus.use(validate());
  (kit.bus[Base === Command ? 'handle' : 'subscribe'] as any)(Charge, (got: object) => void kit.log.push(got));
  return { ...kit, Charge, send: (message: object): any => kit.bus[verb](message as never) };
}

describe.each(VERBS)('by %s', (verb) => {
  test("a message that fails its schema is the sender's error, and reaches nobody", async () => {
    const { bus, Charge, send, log, failures } = checked(verb, cents);
    const sending = () => send(new Charge('12'));
    const error = ['publish', 'enqueue', 'requestSync'].includes(verb) ? thrown(sending) : await rejection(sending());
    await bus.drain();
    expect(error).toBeInstanceOf(TypeError);
    expect(error.message).toMatch(/Charge\.cents: .*number/);
    expect([error.cause, log, failures]).toEqual([[expect.objectContaining({ path: ['cents'] })], [], []]);
  });

  test("one that passes is sent as it is, without the schema's changes", async () => {
    const { bus, Charge, send, log } = checked(
      verb,
      z.object({ cents: z.coerce.number(), tax: z.number().default(0) }),
    );
    const charge = new Charge('12');
    await Promise.all([send(charge), bus.drain()]);
    expect(log[0]).toBe(charge);
    expect({ ...charge }).toEqual({ cents: '12' });
  });
});

describe('an async schema', () => {
  test.each(['publishAsync', 'request', 'collect'] as const)('is awaited by %s', async (verb) => {
    const { Charge, send, log } = checked(verb, slowCents);
    await expect(send(new Charge(13))).rejects.toThrow('unlucky');
    await send(new Charge(1));
    expect(log).toEqual([new Charge(1)]);
  });

  test.each(['publish', 'enqueue'] as const)('delays a %s, and its refusal is a HandlerFailed', async (verb) => {
    const { bus, Charge, send, log, failures } = checked(verb, slowCents);
    [13, 1].forEach((cents) => send(new Charge(cents)));
    await bus.drain();
    expect([log, failures.map(({ error }) => String(error))]).toEqual([
      [new Charge(1)],
      [expect.stringMatching('unlucky')],
    ]);
  });

  test('fails requestSync, whose handler does not run later', async () => {
    const { Charge, send, log } = checked('requestSync', slowCents);
    expect(() => send(new Charge(1))).toThrow('use request()');
    await turn();
    expect(log).toEqual([]);
  });
});

test('a class without a schema of its own passes', () => {
  const { bus, Charge, log } = checked('publish', cents);
  @Message('flows.named')
  class Named extends Charge {}
  const pings = heard(bus, Ping);
  bus.publish(new Named('12'));
  bus.publish(new Ping());
  expect([log.length, pings.length]).toEqual([1, 1]);
});

test('the schema gets what a receiver would: the result of toJSON, or the fields, with those of an error', () => {
  const { bus } = setUp();
  const seen: unknown[] = [];
  const schema = z.custom((data) => seen.push(data));
  @Message('flows.priced', { schema })
  class Priced {
    toJSON() {
      return '12 EUR';
    }
  }
  @Message('flows.declined', { schema })
  class Declined extends Error {
    at = new Date(0);
  }
  bus.use(validate());
  bus.publish(new Priced());
  bus.publish(new Declined('no funds'));
  expect(seen).toStrictEqual(['12 EUR', { at: new Date(0), name: 'Error', message: 'no funds' }]);
});

test("an arrival is not checked again, since its schema's output need not be valid input", async () => {
  @Message('flows.counted', { schema: z.object({ count: z.string().transform(Number) }) })
  class Counted {
    count: unknown = '3';
  }
  const [here, there] = [setUp().bus, setUp().bus];
  const { port1, port2 } = new MessageChannel();
  [here, there].forEach((bus) => bus.use(validate()));
  await Promise.all([
    bridge(here, portTransport(port1), { send: [Counted] }),
    bridge(there, portTransport(port2), { receive: [Counted] }),
  ]);
  const arrival = there.waitFor(Counted, { timeoutMs: 20_000 });
  here.publish(new Counted());
  const { count } = await arrival;
  await turn();
  [here, there].forEach((bus) => bus.dispose());
  port1.close();
  expect(count).toBe(3);
});
