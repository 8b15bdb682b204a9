/** A `MessagePort`, a `Worker` or a `BroadcastChannel`, of Node or of a browser, or a worker's own global scope. */
export interface Port {
  postMessage(message: unknown): void;
}

type Listener = (value: unknown) => void;

/** @internal */
export interface Emitter extends Port {
  postMessage(message: unknown, transfer?: readonly ArrayBuffer[]): void;
  on?(name: string, listener: Listener): void;
  off(name: string, listener: Listener): void;
  addEventListener?(name: string, listener: Listener): void;
  removeEventListener(name: string, listener: Listener): void;
  start?(): void;
  threadId?: number;
  hasRef?(): boolean;
  ref(): void;
  unref(): void;
}

/** @internal Gives what stops the listening. Node's `Worker` alone is no `EventTarget`. */
export function listen(port: Emitter, onMessage: Listener, onEnd: (how: string) => void): () => void {
  const listeners: [string, Listener][] = port.addEventListener
    ? [
        ['message', (event) => onMessage((event as MessageEvent).data)],
        ['close', () => onEnd('The port closed')],
      ]
    : [
        ['message', onMessage],
        ['exit', (code) => onEnd(`The worker exited with code ${String(code)}`)],
      ];
  for (const [name, listener] of listeners) port[port.addEventListener ? 'addEventListener' : 'on']!(name, listener);
  port.start?.();
  return () =>
    listeners.forEach(([name, listener]) =>
      port[port.addEventListener ? 'removeEventListener' : 'off'](name, listener),
    );
}

/** @internal How a port has ended already, if it can tell. No event will say so again. */
export function endOf(port: Emitter): string | undefined {
  if (port.threadId === -1) return 'The worker exited';
  if (port.hasRef?.() !== false) return undefined;
  // Node's `MessagePort` shows that it is closed only by refusing to be referenced.
  port.ref();
  const isOpen = port.hasRef();
  port.unref();
  return isOpen ? undefined : 'The port closed';
}
