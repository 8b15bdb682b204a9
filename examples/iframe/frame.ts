// The page inside the frame. Any site may embed it, so it takes a port from one origin alone.
import type { EventAggregator } from 'tsyringe-event-aggregator';
import { bridge, portTransport } from 'tsyringe-event-aggregator/remote';
import { Checksum } from './messages.js';

export function serve(bus: EventAggregator, trustedOrigin: string): void {
  bus.handle(Checksum, ({ bytes }) => bytes.reduce((sum, byte) => sum + byte, 0));
  addEventListener('message', ({ origin, source, data, ports }) => {
    if (origin !== trustedOrigin || source !== parent || data !== 'bus') return;
    void bridge(bus, portTransport(ports[0]), { receive: [Checksum] });
  });
}
