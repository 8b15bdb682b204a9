import { MessageChannel } from 'node:worker_threads';
import { Command, type EventAggregator } from 'tsyringe-event-aggregator';
import {
  bridge,
  type BridgeOptions,
  Message,
  type Packet,
  portTransport,
  type Receiver,
  type Transport,
} from 'tsyringe-event-aggregator/remote';
import { heard, setUp } from './bus.js';

@Message('test.note')
export class Note {
  constructor(readonly value?: any) {}
}

@Message('test.echo')
export class Echo extends Command<any> {
  constructor(readonly value?: any) {
    super();
  }
}

const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});
export const afterTest = (cleanUp: () => unknown) => void cleanUps.push(cleanUp);

/** A bridge that is closed after the test. */
export async function link(bus: EventAggregator, transport: Transport, options: BridgeOptions) {
  const opened = await bridge(bus, transport, options);
  afterTest(() => (bus.dispose(), opened.close()));
  return opened;
}

/** A bus that hears notes, with a link. */
export async function side(transport: Transport, options: BridgeOptions, listening = true) {
  const setup = setUp();
  const notes = listening ? heard(setup.bus, Note) : [];
  return {
    ...setup,
    notes,
    values: () => notes.map(({ value }) => value),
    link: await link(setup.bus, transport, options),
  };
}

export function ports() {
  const { port1, port2 } = new MessageChannel();
  afterTest(() => port1.close());
  return [portTransport(port1), portTransport(port2)];
}

/** Two sides on a real port: what the left sends, the right receives. */
export async function pair(types: any[], left: BridgeOptions = {}, right: BridgeOptions = left) {
  const [near, far] = ports();
  return { right: await side(far, { ...right, receive: types }), left: await side(near, { ...left, send: types }) };
}

/** A transport whose two ends are the test's: what was sent, and the receiver to hand input to. */
export function tap(flags: object = {}) {
  const tapped = {
    ...flags,
    sent: [] as Packet[],
    receiver: undefined as unknown as Receiver,
    reply: undefined as string | undefined,
    open: async (receiver: Receiver) => {
      tapped.receiver = receiver;
      const request = async (packet: Packet) => (tapped.sent.push(packet), tapped.reply);
      return {
        publish: (packet: Packet) => void tapped.sent.push(packet),
        request,
        stopReceiving: async () => {},
        close: async () => {},
      };
    },
  };
  return tapped;
}

export const cloudEvent = (fields: object = {}) =>
  JSON.stringify({ specversion: '1.0', type: 'test.note', source: '/other', id: '1', data: { value: 1 }, ...fields });
