export { registerEventAggregator } from './container/register.js';
export { EventAggregator, type Middleware, type Sender } from './event-aggregator.js';
export {
  BusDisposedError,
  CascadeError,
  DuplicateHandlerError,
  type Failure,
  NoHandlerError,
  PublishError,
  QueueFullError,
  TimeoutError,
} from './messages/errors.js';
export {
  ANY_CHANNEL,
  type Channel,
  Command,
  type EventMessage,
  type HandlerResult,
  type MessageClass,
  Notice,
  Survey,
} from './messages/kinds.js';
export {
  HandlerEvicted,
  HandlerFailed,
  HandlerSlow,
  LeakSuspected,
  SubscriberCollected,
  Undelivered,
} from './messages/notices.js';
export type {
  AwaitOptions,
  BusOptions,
  DeliverMiddleware,
  FanOutOptions,
  HandleOptions,
  ListenOptions,
  MessageContext,
  PublishOptions,
  ScheduledCall,
  Send,
  SendOptions,
  StreamOptions,
  SubscribeOptions,
  SuspendOptions,
  Verb,
} from './messages/options.js';
export type { BusSnapshot, MessageStream, Subscription, SuspendHandle } from './messages/results.js';
export type {
  HandlerDecorator,
  HandlerOf,
  InferredHandleDecorator,
  InferredSubscribeDecorator,
  ListenerOf,
  NotCommand,
  NotInferred,
  Subscribable,
} from './subscriptions/decorator-types.js';
export { Handle, Subscribe } from './subscriptions/decorators.js';
