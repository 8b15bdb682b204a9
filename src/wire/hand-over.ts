// What the outbox needs of a link. It stores an event as it leaves the send middleware, before any subscriber runs.
import type { MessageContext } from '../index.js';
import type { Private } from '../internal/handlers.js';
import type { Catalog } from './catalog.js';
import type { Packet } from './transport.js';

export const HAND_OVER = Symbol('takes events over from a link');

/** Encodes an event as the link would. It gives `undefined` for one that the link would not send. */
export type Pack = (event: object, context: MessageContext) => Packet | undefined;

/** A transport that takes each class's events from the link's subscription by itself. */
export interface HandsOver {
  [HAND_OVER]?(name: string, pack: Pack, catalog: Catalog): Pick<Private, 'tag' | 'standIn'>;
}

/** Tags the subscription that keeps the events of a `local: false` entry from local handlers. */
export class RemoteOnly {
  constructor(readonly applies: (event: object, context: MessageContext) => boolean) {}
}
