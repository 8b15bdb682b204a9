// What links post on a port. The other end may be of any released version: see docs/wire-format.md.
import type { GivingUp } from '../../wire/running-commands.js';

interface Content {
  readonly payload: string;
  readonly attachments?: readonly ArrayBuffer[];
}

/** On a frame that was sent before the other end had answered: who sent it, and its place in line, from 1. */
interface Early {
  readonly from?: string;
  readonly early?: number;
}

/** A frame that must reach the other end in order, even if that end bridges later. */
export type Send = { readonly eventAggregator: 1 } & Early &
  (
    | ({ readonly kind: 'event'; readonly name: string } & Content)
    | ({ readonly kind: 'command'; readonly name: string; readonly ticket: string; isTaken?: boolean } & Content)
    | { readonly kind: 'cancel'; readonly ticket: string; readonly why: GivingUp }
  );

/** The first key tells a frame from whatever else the application posts. A kind that a version lacks is ignored. */
export type Frame =
  | Send
  | ({ readonly eventAggregator: 1 } & (
      | { readonly kind: 'repeat'; readonly frame: Send }
      | ({ readonly kind: 'reply'; readonly ticket: string } & Partial<Content>)
      | { readonly kind: 'open' | 'welcome'; readonly from: string; readonly takesAttachments?: boolean }
      | { readonly kind: 'close'; readonly to: string | undefined }
      | { readonly kind: 'sent'; readonly from: string; readonly count: number }
      | { readonly kind: 'receipt' }
    ));

export type FrameOf<Kind> = Extract<Frame, { kind: Kind }>;

/** Whether what an answer would quote, or a link would keep, is text. Over a socket a frame is anybody's. */
export function isWellFormed(frame: Frame): boolean {
  const { ticket = '', from = '' } = frame as { ticket?: unknown; from?: unknown };
  return typeof ticket === 'string' && typeof from === 'string';
}
