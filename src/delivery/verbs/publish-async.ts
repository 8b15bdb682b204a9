import type { AwaitOptions, FanOutOptions, PublishOptions } from '../../messages/options.js';
import { FanOut } from '../fan-out.js';
import { retain } from '../retained.js';
import type { Scope } from '../scope.js';
import { sendAwaited } from '../send.js';
import { checkRequired } from '../unheard.js';

export function publishAsync(
  scope: Scope,
  event: object,
  options?: PublishOptions & AwaitOptions & FanOutOptions,
): Promise<unknown> {
  return sendAwaited(scope, 'publishAsync', event, options, (delivery, waiter) => {
    checkRequired(delivery);
    retain(delivery);
    new FanOut(delivery, options && { ...options }, waiter).proceed();
  });
}
