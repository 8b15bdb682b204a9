// Both ends use this: a browser's WebSocket and one of the `ws` package have these members in common.
interface Socket {
  send(text: string): void;
  close(): void;
  addEventListener(type: 'message', listener: (event: { data: unknown }) => void): void;
  addEventListener(type: 'close', listener: () => void): void;
}

/** Makes an open WebSocket a port for `portTransport`. */
export class SocketPort extends EventTarget {
  constructor(private readonly socket: Socket) {
    super();
    socket.addEventListener('close', () => this.dispatchEvent(new Event('close')));
    socket.addEventListener('message', (event) => {
      let data: unknown;
      try {
        data = JSON.parse(String(event.data));
      } catch {
        // Bad input must end its socket, not the process.
        return socket.close();
      }
      this.dispatchEvent(new MessageEvent('message', { data }));
    });
  }

  postMessage(value: unknown): void {
    this.socket.send(JSON.stringify(value));
  }
}
