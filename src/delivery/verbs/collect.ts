import type { AwaitOptions, SendOptions } from '../../messages/options.js';
import { FanOut, type Options } from '../fan-out.js';
import type { Scope } from '../scope.js';
import { sendAwaited } from '../send.js';

export function collect(
  scope: Scope,
  survey: object,
  options?: SendOptions & AwaitOptions & Options,
): Promise<unknown> {
  const given = { ...options };
  return sendAwaited(
    scope,
    'collect',
    survey,
    options,
    (delivery, waiter) => new FanOut(delivery, given, waiter).proceed(),
    [],
  );
}
