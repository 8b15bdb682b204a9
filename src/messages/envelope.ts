import type { MessageContext, Send } from './context.js';
import type { Channel } from './kinds.js';
import type { FanOutOptions, PublishOptions } from './options.js';

/** The key of a send option that only this package's other entry points give. */
export const ORIGIN = Symbol('origin');
export type Origin = Pick<MessageContext, 'source' | 'service' | 'attempt'>;

/** The key of another such option, for `publishAsync`: what to call if a handler goes before it has finished its call. */
export const ON_DROPPED = Symbol('on dropped');

/** The options of any verb. */
export type VerbOptions = PublishOptions &
  FanOutOptions & { [ORIGIN]?: Origin; [ON_DROPPED]?: (handler: string) => void };

/** The key under which a {@link Subject} has the sender's options, if there were any. */
export const OPTIONS = Symbol('options');

/** What send middleware gets. This package's own middleware may add the last two members. */
export interface Subject extends Send {
  readonly bus: object;
  [OPTIONS]?: VerbOptions;
  /** Called if a suspension drops the send, or a handler vetoes it. */
  withdrawn?: () => void;
  /** Whether a handler outside this bus takes it. */
  isHeard?: boolean;
}

const NO_METADATA = Object.freeze({});

function frozenCopy(metadata: Record<string, string> | undefined): MessageContext['metadata'] {
  if (metadata !== undefined) for (const _ in metadata) return Object.freeze({ ...metadata });
  return NO_METADATA;
}

/** What travels with a message. It is a copy, since the sender may go on to change its options. */
export class Envelope {
  readonly id: string | undefined;
  readonly channel: Channel | undefined;
  readonly metadata: MessageContext['metadata'];
  readonly origin: Origin | undefined;
  readonly retain: boolean;
  readonly broadcast: boolean;
  readonly handlerTimeoutMs: number | undefined;

  constructor(
    options: VerbOptions | undefined,
    /** What send middleware saw, and may have written to. */
    readonly subject?: Subject,
  ) {
    this.id = (subject ?? options)?.id;
    this.channel = options?.channel;
    this.metadata = frozenCopy((subject ?? options)?.metadata);
    this.origin = options?.[ORIGIN];
    this.retain = !!options?.retain;
    this.broadcast = !!options?.broadcast;
    this.handlerTimeoutMs = options?.handlerTimeoutMs;
  }
}

const BLANK = /* @__PURE__ */ new Envelope(undefined);

export function envelopeOf(options?: VerbOptions): Envelope {
  return options === undefined ? BLANK : new Envelope(options);
}
