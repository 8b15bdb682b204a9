import { AsyncLocalStorage } from 'node:async_hooks';
import { PublishError, Subscribe } from 'tsyringe-event-aggregator';
import { afterCommit, unitOfWork } from 'tsyringe-event-aggregator/node';
import { deferred, isPending, rejection, turn } from '../support/async.js';
import { fail, Ping, Poll, Pong, rootOf, setUp } from '../support/bus.js';
import { dropped, expectCollected } from '../support/gc.js';

const rollback = new Error('rolled back');

function shipping() {
  const kit = setUp();
  kit.bus.subscribe(Ping, ({ n }) => void kit.log.push(n), { schedule: afterCommit });
  return kit;
}

/** A unit that runs `before`, and leaves a callback in its context, as a timer would. */
async function leaving(before: () => unknown, later: () => unknown) {
  const gate = deferred();
  let done!: Promise<unknown>;
  await unitOfWork(() => {
    done = gate.promise.then(later);
    return before();
  }).catch((error) => expect(error).toBe(rollback));
  return () => (gate.resolve(), done);
}

describe.each(['publish', 'publishAsync', 'enqueue', 'collect'] as const)('by %s', (verb) => {
  function sending() {
    const kit = setUp();
    const type = verb === 'collect' ? Poll : Ping;
    const message = new type();
    kit.bus.subscribe(type as typeof Ping, (got) => void kit.log.push(got), { schedule: afterCommit });
    const send = async () => {
      await kit.bus[verb](message as never);
      await turn();
    };
    return { ...kit, message, send };
  }

  test('a call waits until the work has resolved, and gets the very message', async () => {
    const { log, message, send } = sending();
    await unitOfWork(async () => {
      await send();
      expect(log).toEqual([]);
    });
    expect(log).toHaveLength(1);
    expect(log[0]).toBe(message);
  });

  test('a call is skipped if the work rejects, and drain does not wait for it', async () => {
    const { bus, log, failures, send } = sending();
    expect(await rejection(unitOfWork(() => send().then(fail(rollback))))).toBe(rollback);
    await bus.drain();
    expect([log, failures]).toEqual([[], []]);
  });

  test('a call that is sent from the context of a failed unit is skipped', async () => {
    const { bus, log, send } = sending();
    const fire = await leaving(fail(rollback), send);
    await fire();
    await bus.drain();
    expect(log).toEqual([]);
  });

  test('a call that is sent from the context of a committed unit runs', async () => {
    const { log, message, send } = sending();
    const fire = await leaving(() => {}, send);
    await fire();
    expect(log).toEqual([message]);
  });

  test('outside a unit a call runs at once', async () => {
    const { log, message, send } = sending();
    await send();
    expect(log).toEqual([message]);
  });
});

test('gives the result of the work, and turns its throw into a rejection', async () => {
  expect(await unitOfWork(() => 7)).toBe(7);
  expect(await rejection(unitOfWork(fail(rollback)))).toBe(rollback);
});

test('one handler of an event can veto while another waits for the commit', async () => {
  const { bus, log } = setUp();
  class Orders {
    @Subscribe(Ping, { schedule: afterCommit, priority: 1 })
    ship({ n }: Ping) {
      log.push(n);
    }
    @Subscribe(Ping)
    check({ n }: Ping) {
      if (n === 13) throw rollback;
    }
  }
  bus.register(new Orders(), { keepAlive: true });
  const place = (n: number) => unitOfWork(() => bus.publishAsync(new Ping(n), { stopOnError: true }));
  expect(await rejection(place(13))).toBeInstanceOf(PublishError);
  await place(1);
  expect(log).toEqual([1]);
});

test('a queued event follows its own unit, though it is delivered after that has ended', async () => {
  const { bus, log } = shipping();
  const gate = deferred();
  bus.subscribe(Pong, () => gate.promise);
  bus.enqueue(new Pong());
  await rejection(unitOfWork(() => (bus.enqueue(new Ping(1)), Promise.reject(rollback))));
  await unitOfWork(() => bus.enqueue(new Ping(2)));
  gate.resolve();
  await bus.drain();
  expect(log).toEqual([2]);
});

test('concurrent units never mix', async () => {
  const { bus, log } = shipping();
  const numbers = Array.from({ length: 100 }, (_, n) => n);
  await Promise.allSettled(
    numbers.map((n) =>
      unitOfWork(async () => {
        await turn();
        bus.publish(new Ping(n));
        await turn();
        if (n % 2) throw rollback;
      }),
    ),
  );
  expect(log).toEqual(numbers.filter((n) => n % 2 === 0));
});

describe('nested units', () => {
  test.each([
    ['both commit', true, true, [1, 2, 3]],
    ['the inner one fails', false, true, [1, 3]],
    ['the outer one fails', true, false, []],
  ])('%s', async (_, inner, outer, expected) => {
    const { bus, log } = shipping();
    let early;
    await unitOfWork(async () => {
      bus.publish(new Ping(1));
      await unitOfWork(() => {
        bus.publish(new Ping(2));
        if (!inner) throw rollback;
      }).catch(() => {});
      bus.publish(new Ping(3));
      early = [...log];
      if (!outer) throw rollback;
    }).catch(() => {});
    await bus.drain();
    expect([early, log]).toEqual([[], expected]);
  });

  test('calls run in the order of sending, not of the ends of their units', async () => {
    const { bus, log } = shipping();
    await unitOfWork(async () => {
      const inner = unitOfWork(() => (bus.publish(new Ping(1)), turn()));
      bus.publish(new Ping(2));
      await inner;
    });
    expect(log).toEqual([1, 2]);
  });

  test.each([
    ['runs its calls if that committed', () => {}, [1]],
    ['skips its calls if that failed', fail(rollback), []],
  ])('one that outlives the outer one %s', async (_, finish, expected) => {
    const { bus, log } = shipping();
    const gate = deferred();
    let inner!: Promise<void>;
    await unitOfWork(() => {
      inner = unitOfWork(() => (bus.publish(new Ping(1)), gate.promise));
      finish();
    }).catch(() => {});
    expect(log).toEqual([]);
    gate.resolve();
    await Promise.all([inner, bus.drain()]);
    expect(log).toEqual(expected);
  });

  test('one that starts after the outer one has failed stands alone', async () => {
    const { bus, log } = shipping();
    const fire = await leaving(fail(rollback), () => unitOfWork(() => bus.publish(new Ping(1))));
    await fire();
    expect(log).toEqual([1]);
  });
});

test("calls run in the context of the unit's caller, outside its transaction", async () => {
  const { bus, log } = shipping();
  const transaction = new AsyncLocalStorage<string>();
  const relay = ({ n }: Pong) => {
    bus.publish(new Ping(n));
    log.push(transaction.getStore());
  };
  bus.subscribe(Pong, relay, { schedule: afterCommit });
  const gate = deferred();
  let late;
  await transaction.run('none', () =>
    unitOfWork(() =>
      transaction.run('open', () => {
        bus.publish(new Pong(1));
        late = gate.promise.then(() => bus.publish(new Pong(2)));
      }),
    ),
  );
  gate.resolve();
  await Promise.resolve(late);
  expect(log).toEqual([1, 'none', 2, 'none']);
});

test('the unit does not wait for the calls, and their failure is a HandlerFailed', async () => {
  const { bus, failures } = setUp();
  const gate = deferred();
  bus.subscribe(Ping, () => gate.promise, { schedule: afterCommit });
  await unitOfWork(() => bus.publishAsync(new Ping()));
  const drained = bus.drain();
  expect(await isPending(drained)).toBe(true);
  gate.reject(rollback);
  await drained;
  expect(failures.map(({ error }) => error)).toEqual([rollback]);
});

test('a subscription that ends before the commit is not called', async () => {
  const { bus, log, logs } = setUp();
  const subscription = bus.subscribe(Ping, logs('heard'), { schedule: afterCommit });
  await unitOfWork(() => {
    bus.publish(new Ping());
    subscription.unsubscribe();
  });
  expect(log).toEqual([]);
});

test('a stream gives only what was committed', async () => {
  const { bus } = setUp();
  const stream = bus.stream(Ping, { schedule: afterCommit })[Symbol.asyncIterator]();
  const first = stream.next();
  await rejection(unitOfWork(() => bus.publishAsync(new Ping(1)).then(fail(rollback))));
  await unitOfWork(async () => {
    bus.publish(new Ping(2));
    expect(await isPending(first)).toBe(true);
  });
  expect((await first).value).toEqual(new Ping(2));
  await stream.return!();
});

test('what a listed class starts in its constructor is no part of the unit that first needed it', async () => {
  const tick = deferred();
  class Poller {
    constructor() {
      void tick.promise.then(() => bus.publish(new Pong()));
    }
    @Subscribe(Ping)
    hear() {}
  }
  const { bus } = rootOf({ subscribers: [Poller] });
  const hear = jest.fn();
  bus.subscribe(Pong, hear, { schedule: afterCommit });
  await rejection(unitOfWork(() => bus.publishAsync(new Ping()).then(fail(rollback))));
  tick.resolve();
  await turn();
  expect(hear).toHaveBeenCalledTimes(1);
});

test('a context that outlives its unit keeps no message', async () => {
  const { bus } = shipping();
  let message!: WeakRef<object>;
  const fire = await leaving(
    () => bus.publish((message = dropped(() => new Ping())).deref()!),
    () => {},
  );
  await expectCollected(message);
  await fire();
});

test('work that has started already, and a callback given to afterCommit, get errors that name the fix', async () => {
  await expect(unitOfWork(Promise.resolve() as never)).rejects.toThrow('unitOfWork(() => db.transaction');
  expect(() => afterCommit((() => {}) as never)).toThrow('{ schedule: afterCommit }');
  expect(() => afterCommit(undefined as never)).toThrow('{ schedule: afterCommit }');
});
