import { Notice } from '../index.js';

/**
 * A link's socket has connected again, and the other end has answered. What that end sent meanwhile is lost, so ask it
 * for the current state.
 */
export class Reconnected extends Notice {
  constructor(
    /** Why the earlier connection ended. */
    readonly error: Error,
  ) {
    super();
  }
}
