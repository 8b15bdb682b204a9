// The page that embeds the frame. It hands over a port, so that no other window can read or send on the link.
import type { EventAggregator } from 'tsyringe-event-aggregator';
import { bridge, type Link, portTransport } from 'tsyringe-event-aggregator/remote';
import { Checksum } from './messages.js';

export function embed(bus: EventAggregator, url: string): Promise<Link> {
  const { port1, port2 } = new MessageChannel();
  const frame = Object.assign(document.createElement('iframe'), { src: url });
  // If the frame has gone on to another origin, the browser does not deliver the port.
  const handOver = (): void => frame.contentWindow!.postMessage('bus', new URL(url).origin, [port2]);
  frame.addEventListener('load', handOver, { once: true });
  document.body.append(frame);
  return bridge(bus, portTransport(port1), { send: [Checksum] });
}
