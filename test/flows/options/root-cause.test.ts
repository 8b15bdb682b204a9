import { PublishError } from 'tsyringe-event-aggregator';
import { rejection } from '../../support/async.js';
import { fail, Ping, Poll, Pong, setUp } from '../../support/bus.js';

test.each([[new Error('Forbidden', { cause: 'a detail' })], ['text'], [undefined]])(
  'rootCause is what the innermost handler threw, through nested sends: %p',
  async (forbidden) => {
    const { bus } = setUp();
    bus.subscribe(Ping, () => bus.publishAsync(new Pong(), { stopOnError: true }));
    bus.subscribe(Pong, () => bus.collect(new Poll(), { stopOnError: true }));
    bus.subscribe(Poll, fail(forbidden));
    const error = await rejection(bus.publishAsync(new Ping(), { stopOnError: true }));
    expect(error.cause).toBeInstanceOf(PublishError);
    expect(error.rootCause).toBe(forbidden);
  },
);

test('rootCause is the first of several failures', async () => {
  const { bus } = setUp();
  bus.subscribe(Ping, fail('first'));
  bus.subscribe(Ping, fail('second'));
  expect((await rejection(bus.publishAsync(new Ping()))).rootCause).toBe('first');
});
