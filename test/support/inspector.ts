import type { EventAggregator } from 'tsyringe-event-aggregator';
import { trace, type TraceOptions } from 'tsyringe-event-aggregator/inspector';
import { type InspectorServer, serveInspector, type ServeInspectorOptions } from 'tsyringe-event-aggregator/node';
import type { Changes } from '../../src/inspector/model.js';

const servers: InspectorServer[] = [];
afterEach(() => Promise.all(servers.splice(0).map(({ close }) => close())));

/** Serves the inspector until the test ends. `sends` gives what the page would get. */
export async function served(bus: EventAggregator, options?: ServeInspectorOptions) {
  const server = await serveInspector(bus, options);
  servers.push(server);
  const get = async (path: string): Promise<any> => (await fetch(server.url + path)).json();
  return { ...server, get, sends: async () => ((await get('changes')) as Changes).sends };
}

/** The lines of a trace, without their times. */
export function traced(bus: EventAggregator, options?: TraceOptions) {
  const lines: string[] = [];
  const print = (line: string) => void lines.push(line.replace(/ [\d.]+ m?s\b/, ''));
  return { lines, subscription: trace(bus, { ...options, print }) };
}
