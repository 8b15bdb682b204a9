import { show } from '../../internal/checks.js';
import { chainOf } from '../../internal/values.js';
import { type Endpoint, type Receiver, type Transport, withAttachments } from '../../wire/transport.js';
import { isFrame } from '../peer/frames.js';
import { PortLine } from './line.js';
import { type Emitter, listen, type Port } from './listen.js';

const MAX_BYTES = 16 * 1024 * 1024;

/** An application's own port may turn a frame into JSON. These are known to clone it. */
const CLONING = ['MessagePort', 'Worker', 'DedicatedWorkerGlobalScope'];

/**
 * Carries messages between threads, frames or tabs, at most once and in order. One link may use a port at a time, and
 * the application may post its own messages on it too. A `BroadcastChannel` carries events only. The other end is
 * trusted by default only on the platform's own ports.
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
  const isPlatforms = classes.some((name) => CLONING.includes(name));
  const opener = (takesAttachments: boolean) => (receiver: Receiver) =>
    Promise.resolve(
      new PortLine(emitter, receiver, receiver.trusted ?? isPlatforms, takesAttachments).exchange.asEndpoint(),
    );
  const open = opener(false);
  if (isPlatforms) withAttachments.set(open, opener(true));
  return { eventsOnly: false, trusted: isPlatforms, maxBytes: isPlatforms ? MAX_BYTES : undefined, open };
}

/** It has any number of other ends, which come and go unseen. */
function openBroadcast(port: Emitter, receiver: Receiver): Endpoint {
  const take = (frame: unknown): void => {
    if (isFrame(frame) && frame.kind === 'event') void receiver.event(frame.name, frame.payload);
  };
  const stopListening = listen(port, take, () => {});
  return {
    publish: ({ name, payload }) => port.postMessage({ eventAggregator: 1, kind: 'event', name, payload }),
    request: () => Promise.resolve(undefined),
    stopReceiving: () => Promise.resolve(stopListening()),
    close: () => Promise.resolve(),
  };
}
