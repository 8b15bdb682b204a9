// What two links say to each other, on a port or a WebSocket. docs/formats.md describes it.
import { inlineAttachments, sizeOf } from '../../wire/bytes.js';
import type { GivingUp } from '../../wire/running-commands.js';

export interface Content {
  readonly payload: string;
  readonly attachments?: readonly ArrayBuffer[];
}

/** On a frame that a port was given before the other end had answered: who sent it, and its place in line, from 1. */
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

/** The first key tells a frame from whatever else the application posts. A kind that an end lacks is ignored. */
export type Frame =
  | Send
  | ({ readonly eventAggregator: 1 } & (
      | ({ readonly kind: 'reply'; readonly ticket: string } & Partial<Content>)
      | { readonly kind: 'open' | 'welcome'; readonly from?: string; readonly takesAttachments?: boolean }
      | { readonly kind: 'close'; readonly to: string | undefined; readonly reason?: string }
      | { readonly kind: 'sent'; readonly from: string; readonly count: number }
      | { readonly kind: 'receipt'; readonly count: number; readonly size: number }
      | { readonly kind: 'ping' | 'pong' }
    ));

export type FrameOf<Kind> = Extract<Frame, { kind: Kind }>;

export function isFrame(data: unknown): data is Frame {
  return (data as Frame | null | undefined)?.eventAggregator === 1;
}

/** Whether what an answer would quote, or a link would keep, is text. A frame may be anybody's. */
export function isWellFormed(frame: Frame): boolean {
  const { ticket = '', from = '', reason = '', payload = '', attachments = [] } = frame as Record<string, unknown>;
  const areTexts = [ticket, from, reason, payload].every((value) => typeof value === 'string');
  return areTexts && Array.isArray(attachments) && attachments.every(isBuffer);
}

/** By its tag, since it may be of another realm. */
export function isBuffer(value: unknown): value is ArrayBuffer {
  return Object.prototype.toString.call(value) === '[object ArrayBuffer]';
}

/** The characters and bytes of the message that a frame carries. */
export function contentSize(frame: Frame): number {
  const { payload = '', attachments } = frame as Partial<Content>;
  return payload.length + sizeOf(attachments);
}

/** Cloning a frame costs for each key, even one that is `undefined`. */
export function attach<F extends Frame>(frame: F, attachments: Content['attachments']): F {
  return attachments ? { ...frame, attachments } : frame;
}

/** The frame for an end that takes text alone. */
export function asText(frame: Frame): Frame {
  const { payload, attachments, ...rest } = frame as FrameOf<'event'>;
  return attachments ? { ...rest, payload: inlineAttachments(payload, attachments) } : frame;
}
