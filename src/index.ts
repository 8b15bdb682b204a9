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
export { Message, type MessageOptions } from './messages/message.js';
export type { SchemaIssue, SchemaResult, StandardSchemaV1 } from './messages/schema.js';
export {
  HandlerEvicted,
  HandlerFailed,
  HandlerSlow,
  LeakSuspected,
  SubscriberCollected,
  Undelivered,
} from './messages/notices.js';
export type { DeliverMiddleware, MessageContext, Send, Verb } from './messages/context.js';
export type {
  HandleOptions,
  ListenOptions,
  ScheduledCall,
  StreamOptions,
  SubscribeOptions,
} from './messages/handler-options.js';
export type {
  AwaitOptions,
  BusOptions,
  FanOutOptions,
  PublishOptions,
  SendOptions,
  SuspendOptions,
} from './messages/options.js';
export type { BusSnapshot, MessageStream, Subscription, SuspendHandle } from './messages/results.js';
export type {
  HandlerDecorator,
  HandlerOf,
  InferredHandleDecorator,
  InferredSubscribeDecorator,
  ListenerOf,
  MessageOf,
  NotCommand,
  NotCommands,
  NotInferred,
  Subscribable,
} from './decorators/types.js';
export { Handle, Subscribe } from './decorators/decorators.js';
export { retry } from './options/retry.js';
