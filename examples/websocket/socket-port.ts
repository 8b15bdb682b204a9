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
    socket.addEventListener('message', (event) =>
      this.orHangUp(() => {
        const data: unknown = JSON.parse(String(event.data));
        this.dispatchEvent(new MessageEvent('message', { data }));
      }),
    );
  }

  postMessage(value: unknown): void {
    this.orHangUp(() => this.socket.send(JSON.stringify(value)));
  }

  // Bad input must end its socket, not the process. Writing can fail too, since an answer quotes what it answers.
  private orHangUp(work: () => void): void {
    try {
      work();
    } catch {
      this.socket.close();
    }
  }
}
