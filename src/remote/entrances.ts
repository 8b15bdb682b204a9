/** How a message came to this process, so that it never goes back or round in a ring. */
export interface Entrance {
  /** The owner of the link that it came by. */
  readonly link: object;
  /** The source that it came from, and those that it left before, oldest first. */
  readonly source: string;
  readonly via: readonly string[] | undefined;
}

/** For each message that arrived. */
export const entrances = new WeakMap<object, Entrance>();
