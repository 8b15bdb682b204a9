import { ANY_CHANNEL, type EventAggregator } from '../../index.js';
import { type HandlerRef, taggedHandlers } from '../../internal/handlers.js';
import { declarationOf } from '../../internal/messages.js';
import type { Codec } from '../codec.js';
import { Definition } from '../definition.js';
import type { HandlerRecord } from '../stores/contract.js';
import { Relayed } from '../targets/relay.js';
import { queueOf } from './records.js';
import { type Destination, type Route, Routes, routeText, UNKNOWN_ROUTE } from './routes.js';

/** A durable handler of this process. */
export interface Handler {
  readonly definition: Definition;
  /** Its subscriptions: one for each class. */
  refs: HandlerRef[];
  /** The `@Message` names that it takes. */
  types: string[];
  queue: string;
  /** Why it can neither be stored for nor run. */
  problem: Error | undefined;
  /** What senders need to know of it. */
  destination: Destination;
  /** The destination that it has been recorded with, as text. */
  recordedAs?: string;
}

export const definitionOf = (tag: unknown): Definition | undefined =>
  tag instanceof Definition ? tag : tag instanceof Relayed ? tag.relay.definition : undefined;

/** The durable handlers of a bus, beside those that the database knows. */
export class Registry {
  handlers = new Map<Definition, Handler>();
  records: readonly HandlerRecord[] = [];
  routes = new Routes([]);
  /** The handlers that are still to be recorded. One stays here if it ends before that, as a link that cannot open does. */
  readonly unsaved = new Map<Definition, Destination>();
  private refs: readonly HandlerRef[] = [];
  /** The handlers of the other live processes. */
  private peers: readonly Destination[] = [];
  private tokens = new Map<string, string>();

  constructor(
    private readonly bus: EventAggregator,
    readonly codec: Codec,
  ) {}

  /** Reads the bus's subscriptions, and says whether the durable ones have changed. */
  readBus(): boolean {
    const refs = taggedHandlers(this.bus).filter(({ tag }) => definitionOf(tag));
    if (refs.length === this.refs.length && refs.every((ref, at) => ref === this.refs[at])) return false;
    this.refs = refs;
    const before = this.handlers;
    this.handlers = new Map();
    // Those that were there first keep their names.
    for (const definition of new Set([...before.keys(), ...refs.map(({ tag }) => definitionOf(tag)!)])) {
      const own = refs.filter(({ tag }) => definitionOf(tag) === definition);
      const handler = before.get(definition) ?? ({ definition } as Handler);
      if (own.length) this.handlers.set(definition, Object.assign(handler, { refs: own }));
    }
    this.resolve();
    return true;
  }

  /** `saved` are the entries of `unsaved` that these records include. */
  setRecords(records: readonly HandlerRecord[], saved?: ReadonlyMap<Definition, Destination>): void {
    this.records = records;
    this.tokens = new Map(records.map(({ name, token }) => [name, token]));
    for (const [definition, destination] of saved ?? []) {
      this.unsaved.delete(definition);
      const handler = this.handlers.get(definition);
      if (handler) handler.recordedAs = textOf(destination.types, routeText(destination));
    }
    this.resolve();
  }

  /** The last process to start sets a record. If none that is alive agrees with it any more, this one sets it again. */
  setPeers(peers: readonly Destination[]): void {
    this.peers = peers;
    for (const { definition, destination } of this.usable) {
      const record = this.records.find(({ name }) => name === definition.name);
      const agrees = (each: Destination): boolean =>
        each.name === record?.name && textOf(each.types, routeText(each)) === textOf(record.types, record.route);
      if (![destination, ...peers].some(agrees)) this.unsaved.set(definition, destination);
    }
    this.findRoutes();
  }

  /** What marks an event as stored for this queue. */
  tokenOf(queue: string): string | undefined {
    return this.tokens.get(queue) || undefined;
  }

  get usable(): Handler[] {
    return [...this.handlers.values()].filter(({ problem }) => !problem);
  }

  /** The queue of any name that a handler has, or has had. */
  queueNamed(name: string): string {
    const own = this.usable.find(({ definition }) => definition.name === name);
    return own?.queue ?? this.records.find((record) => record.name === name)?.queue ?? name;
  }

  nameOfQueue(queue: string): string {
    const own = this.usable.find((handler) => handler.queue === queue);
    return own?.definition.name ?? this.records.find((each) => each.queue === queue && !each.former)?.name ?? queue;
  }

  private resolve(): void {
    const handlers = [...this.handlers.values()];
    for (const handler of handlers) handler.problem = this.learnClasses(handler);
    const names = new Map<string, Handler>();
    for (const handler of handlers) {
      const { definition, refs } = handler;
      const types = refs.flatMap(({ tag, type }) => (tag instanceof Relayed ? tag.name : this.codec.namesOf(type)));
      handler.types = [...new Set(types)].sort();
      handler.queue = queueOf(this.records, definition);
      handler.destination = destinationOf(handler);
      const own = [definition.name, ...definition.formerNames, handler.queue];
      handler.problem ??= problemOf(
        handler,
        this.codec,
        own.find((name) => names.has(name)),
      );
      if (!handler.problem) for (const name of own) names.set(name, handler);
    }
    for (const { definition, destination, recordedAs } of this.usable)
      if (recordedAs !== textOf(destination.types, routeText(destination))) this.unsaved.set(definition, destination);
    this.findRoutes();
  }

  /** While replicas run different code, an event goes to a handler if any of them would take it. */
  private findRoutes(): void {
    const { records } = this;
    const unsaved = [...this.unsaved.values()];
    const recorded = records
      .filter(({ name, former }) => !former && !unsaved.some((each) => each.name === name))
      .map(({ name, queue, types, route }) => ({
        ...(route ? (JSON.parse(route) as Route) : UNKNOWN_ROUTE),
        name,
        queue,
        types,
      }));
    this.routes = new Routes([
      ...this.usable.map(({ destination }) => ({ ...destination, isOwn: true })),
      ...unsaved,
      ...recorded,
      // Not those of a handler that has been retired since.
      ...this.peers.filter(({ queue }) => records.some((record) => record.queue === queue)),
    ]);
  }

  private learnClasses({ refs }: Handler): Error | undefined {
    try {
      // A base class needs no name: only its subclasses are stored.
      for (const { tag, type } of refs) if (!(tag instanceof Relayed) && declarationOf(type)) this.codec.add(type);
      return undefined;
    } catch (error) {
      return error as Error;
    }
  }
}

const textOf = (types: readonly string[], route: string | null): string => `${types.join()} ${route}`;

function destinationOf({ definition, refs: [{ channel }], queue, types }: Handler): Destination {
  const { name, kind, key, dedupeMs } = definition;
  const route = { keyed: key !== undefined, dedupes: dedupeMs !== undefined, relay: kind === 'relay' };
  if (typeof channel !== 'symbol') return { ...route, name, queue, types, channel: channel ?? null };
  // An event on a symbol's channel cannot be stored.
  return { ...route, name, queue, types: channel === ANY_CHANNEL ? types : [], channel: true };
}

function problemOf({ definition, refs }: Handler, codec: Codec, taken: string | undefined): Error | undefined {
  const { name, kind } = definition;
  if (kind === 'method' && refs.some(({ listed }) => !listed)) {
    return new TypeError(
      `The class of @Durable '${name}' is not listed, so nothing would build it after a restart: ` +
        'add it to `subscribers` in registerEventAggregator().',
    );
  }
  // Two listed subclasses inherit one decorator.
  const isDoubled = new Set(refs.map(({ type }) => type)).size < refs.length;
  if (taken !== undefined || isDoubled) {
    return new TypeError(
      `Two durable handlers have the name '${taken ?? name}', or have had it: give each a name of its own.`,
    );
  }
  const unnamed = kind !== 'relay' && refs.find(({ type }) => !codec.namesOf(type).length);
  if (!unnamed) return undefined;
  return new TypeError(
    `'${name}' handles ${unnamed.type.name}, which has no name to be stored by: give it a @Message('some.name'), ` +
      'or list its named subclasses in `types` of openOutbox().',
  );
}
