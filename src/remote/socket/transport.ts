import { show } from '../../internal/checks.js';
import { type Receiver, type Transport, withAttachments } from '../../wire/transport.js';
import { SocketLine } from './line.js';
import type { WebSocketLike } from './socket.js';

const inUse = new WeakSet<object>();

/**
 * Carries messages over a WebSocket, at most once and in order. The socket may still be connecting. It belongs to its one
 * link, and closes with it. The other end is not trusted, unless the link's options say so.
 *
 * @example
 * sockets.on('connection', (socket) => bridge(bus, webSocketTransport(socket), { receive: [Say], send: [Said] }));
 */
export function webSocketTransport(socket: WebSocketLike): Transport {
  if (typeof socket?.send !== 'function' || typeof socket.addEventListener !== 'function') {
    throw new TypeError(`webSocketTransport() got ${show(socket)}: pass a WebSocket, such as new WebSocket(url).`);
  }
  const opener = (takesAttachments: boolean) => (receiver: Receiver) => {
    const refuse = (text: string): Promise<never> => Promise.reject(new TypeError(text));
    if (inUse.has(socket))
      return refuse('This socket has had a link already: list all its classes in one bridge(), or open another.');
    if (receiver.assumesTrust)
      return refuse('A transport wraps webSocketTransport(), and would trust any page: give it `trusted: false` too.');
    inUse.add(socket);
    return Promise.resolve(
      new SocketLine(socket, receiver, !!receiver.trusted, takesAttachments).exchange.asEndpoint(),
    );
  };
  const open = opener(false);
  withAttachments.set(open, opener(true));
  return { trusted: false, sharesPackets: true, open };
}
