import { textOf } from '../internal/values.js';

/** The error of a remote handler whose class is not in `types`. The remote stack never crosses. */
export class RemoteError extends Error {
  override readonly name = 'RemoteError';

  constructor(
    message: string,
    /** The `name` that the error had where it was thrown. */
    readonly remoteName: string,
  ) {
    super(message);
  }
}

/** Stands as the message of a `HandlerFailed`, for input that never became a message. */
export class RefusedInput {
  constructor(
    /** Where it arrived, such as `events.shop.order-placed`. */
    readonly source: string,
    /** Its first 200 characters. */
    readonly excerpt: string,
  ) {}
}

/** @internal The text of whatever was thrown, as it crosses or is stored: a string stays whole. */
export function messageOf(error: unknown): string {
  return typeof error === 'string' ? error : textOf(error);
}
