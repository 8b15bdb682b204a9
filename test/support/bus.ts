import 'reflect-metadata';
import { format } from 'node:util';
import * as tsyringe from 'tsyringe';
import { container } from 'tsyringe';
import type * as api from 'tsyringe-event-aggregator';
import {
  type BusOptions,
  Command,
  EventAggregator,
  HandlerFailed,
  type MessageClass,
  type MessageContext,
  registerEventAggregator,
  Survey,
} from 'tsyringe-event-aggregator';

export class Ping {
  constructor(readonly n = 0) {}
}
export class LoudPing extends Ping {}
export class Pong {
  constructor(readonly n = 0) {}
}
export class Ask extends Command<number> {
  constructor(readonly n = 0) {
    super();
  }
}
export class Poll extends Survey<number> {}

/** The messages of a class that the bus delivers from now on. */
export function heard<T extends object>(bus: EventAggregator, type: MessageClass<T>, options?: object) {
  const messages: T[] = [];
  bus.subscribe(type as any, (message) => void messages.push(message), options);
  return messages;
}

/** A bus, the failures that it reports, and a log for its handlers. */
export function setUp(options?: BusOptions) {
  const bus = new EventAggregator(options);
  return { bus, failures: heard(bus, HandlerFailed), ...logger() };
}

export function logger() {
  const log: unknown[] = [];
  return { log, logs: (entry: unknown) => () => void log.push(entry) };
}

/** A container that knows no other test's registrations: tsyringe exports no class to make one with. */
export const newContainer = (): typeof container => new (container.constructor as any)();

export function scopeOf(parent: typeof container, options?: Parameters<typeof registerEventAggregator>[1]) {
  const child = parent.createChildContainer();
  return { container: child, bus: registerEventAggregator(child, options) };
}

/** A root container and its bus. */
export function rootOf(options?: Parameters<typeof registerEventAggregator>[1]) {
  const root = newContainer();
  return { container: root, bus: registerEventAggregator(root, options) };
}

export const silenceConsole = () => jest.spyOn(console, 'error').mockImplementation(() => {});

/** The text of each `console.warn` from now on. */
export function warnings() {
  const texts: string[] = [];
  jest.spyOn(console, 'warn').mockImplementation((...args) => void texts.push(format(...args)));
  return texts;
}

/** Loads the package once more, beside the same tsyringe, as npm does for a library that wants another version. */
export function loadAnotherCopy() {
  let copy!: typeof api;
  jest.isolateModules(() => {
    jest.doMock('tsyringe', () => tsyringe);
    copy = jest.requireActual('tsyringe-event-aggregator');
  });
  return copy;
}

export const fail = (error: unknown) => (): never => {
  throw error;
};

export const never = () => new Promise<never>(() => {});

/** Every way to send an event. Each resolves when the handlers have finished. */
export const eventVerbs: [string, (bus: EventAggregator, event: object, options?: any) => Promise<void>][] = [
  ['publish', async (bus, event, options) => (bus.publish(event, options), bus.drain())],
  ['publishAsync', (bus, event, options) => bus.publishAsync(event, options)],
  ['enqueue', async (bus, event, options) => (bus.enqueue(event, options), bus.drain())],
];

/** Every verb, with a class that it sends and what it gives if the one handler returns 7. */
export const allVerbs: [string, any, unknown][] = [
  ['publish', Ping, undefined],
  ['publishAsync', Ping, undefined],
  ['enqueue', Ping, undefined],
  ['request', Ask, 7],
  ['requestSync', Ask, 7],
  ['collect', Poll, [7]],
];

/** Subscribes to a class of any kind. */
export const listen = (bus: EventAggregator, type: any, handler: (...args: any[]) => unknown, options?: object) =>
  type === Ask ? bus.handle(type, handler, options) : bus.subscribe(type, handler, options);

/** Sends by the verb's name, and gives its result once the bus is idle. */
export async function sendBy(bus: EventAggregator, verb: string, message: object, options?: object) {
  const result = await (bus as any)[verb](message, options);
  await bus.drain();
  return result;
}

/** A hook of middleware that goes on a microtask later. */
export const later = async (_: unknown, next: () => unknown) => (await Promise.resolve(), next());

/** What a handler that heeds its signal gives: it rejects with the reason, as `fetch` does. */
export const untilAborted = ({ signal }: MessageContext) =>
  new Promise<never>((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
