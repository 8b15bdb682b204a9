/** The name of a link's subscriptions, and the handler in its reports. */
export const LINK = 'bridge';

/** Owns one link's subscriptions, which tells them from the application's. */
export class LinkOwner {}
