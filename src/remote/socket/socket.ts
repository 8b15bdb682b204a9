/** A browser's `WebSocket`, one of the `ws` package, or one that reconnects, such as `partysocket`'s. */
export interface WebSocketLike {
  /** 0 while it connects, and 1 while it is open. */
  readonly readyState: number;
  /** The bytes that it has not sent yet. */
  readonly bufferedAmount: number;
  /** The link sets it to `'arraybuffer'`. */
  binaryType: string;
  /** It is also given a `Uint8Array`, for a message that holds bytes. */
  send(data: string): void;
  /** Called when the link closes, or cuts the other end off. */
  close(code?: number, reason?: string): void;
  /** The events are those of a browser's socket. */
  addEventListener(type: 'open' | 'message' | 'close' | 'error', listener: (event: object) => void): void;
  /** A socket that has this method is taken to reconnect by itself. */
  reconnect?(code?: number, reason?: string): void;
  /** False once such a socket has given up. */
  readonly shouldReconnect?: boolean;
}

/** @internal With what only some sockets have. */
export interface Socket extends WebSocketLike {
  readonly url?: string;
  send(data: string | Uint8Array, options?: { binary: boolean }): void;
  terminate?(): void;
  /** Only a socket of `ws` has it. */
  readonly _receiver?: { _maxPayload?: number };
}

/** @internal */
export const [CONNECTING, OPEN] = [0, 1];

/** @internal Whether this end chose the other, as a page chooses its server. */
export function hasDialled(socket: Socket): boolean {
  return !!socket.reconnect || /^wss?[:+]/.test(socket.url ?? '');
}

/** @internal */
export function willReconnect(socket: Socket): boolean {
  return !!socket.reconnect && socket.shouldReconnect !== false;
}

/**
 * @internal `ws` collects a message of up to 100 MiB before it hands it over, and has no public way to lower that for one
 * socket. With the lower limit it closes the socket as soon as it has read a message's length.
 */
export function limitPayload({ _receiver: receiver }: Socket, bytes: number): void {
  if (typeof receiver?._maxPayload === 'number') receiver._maxPayload = Math.min(receiver._maxPayload || bytes, bytes);
}
