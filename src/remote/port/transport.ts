import { show } from '../../internal/checks.js';
import { chainOf } from '../../internal/values.js';
import { type Endpoint, type Receiver, type Transport, withAttachments } from '../../wire/transport.js';
import { PortEndpoint } from './endpoint.js';
import type { Frame } from './frames.js';
import { type Emitter, listen, type Port } from './listen.js';

const MAX_BYTES = 16 * 1024 * 1024;

/** An application's own port may turn a frame into JSON. These are known to clone it. */
const CLONING = ['MessagePort', 'Worker', 'DedicatedWorkerGlobalScope'];

/**
 * Carries messages between threads, frames or tabs, at most once and in order. One link may use a port at a time, and
 * the application may post its own messages on it too. A `BroadcastChannel` carries events only.
 */
export function portTransport(port: Port): Transport {
  const emitter = port as Emitter;
  if (typeof emitter?.postMessage !== 'function' || !(emitter.addEventListener ?? emitter.on)) {
    throw new TypeError(
      `portTransport() got ${show(port)}: pass a MessagePort, a Worker or a BroadcastChannel, or an EventTarget with postMessage.`,
    );
  }
  const classes = chainOf(Object.getPrototypeOf(port) as object).map(({ constructor }) => constructor.name);
  if (classes.includes('BroadcastChannel')) {
    return {
      eventsOnly: true,
      maxBytes: MAX_BYTES,
      open: (receiver) => Promise.resolve(openBroadcast(emitter, receiver)),
    };
  }
  const opener = (takesAttachments: boolean) => (receiver: Receiver) =>
    Promise.resolve(new PortEndpoint(emitter, receiver, takesAttachments).asEndpoint());
  const open = opener(false);
  if (classes.some((name) => CLONING.includes(name))) withAttachments.set(open, opener(true));
  return { eventsOnly: false, maxBytes: MAX_BYTES, open };
}

/** It has any number of other ends, which come and go unseen. */
function openBroadcast(port: Emitter, receiver: Receiver): Endpoint {
  const take = (data: unknown): void => {
    const frame = data as Frame | undefined;
    if (frame?.eventAggregator === 1 && frame.kind === 'event') void receiver.event(frame.name, frame.payload);
  };
  const stopListening = listen(port, take, () => {});
  return {
    publish: ({ name, payload }) => port.postMessage({ eventAggregator: 1, kind: 'event', name, payload }),
    request: () => Promise.resolve(undefined),
    stopReceiving: () => Promise.resolve(stopListening()),
    close: () => Promise.resolve(),
  };
}
