import type { EventAggregator } from '../../index.js';
import { type HandlerRef, taggedHandlers } from '../../internal/handlers.js';
import { declarationOf } from '../../internal/messages.js';
import { chainOf, classNameOf } from '../../internal/values.js';
import type { Codec } from '../codec.js';
import { Definition } from '../definition.js';
import type { HandlerRecord } from '../stores/contract.js';
import { Relayed } from '../targets/relay.js';
import { queueOf } from './records.js';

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
  /** The `types` that it has been recorded with. */
  recordedAs?: string;
}

export const definitionOf = (tag: unknown): Definition | undefined =>
  tag instanceof Definition ? tag : tag instanceof Relayed ? tag.relay.definition : undefined;

/** The durable handlers of a bus, beside those that the database knows. */
export class Registry {
  handlers = new Map<Definition, Handler>();
  records: readonly HandlerRecord[] = [];
  private refs: readonly HandlerRef[] = [];
  /** For the name of a class, the recorded handlers of it that this process lacks. */
  private readonly lacking = new Map<string, string[]>();
  private readonly reported = new Set<string>();

  constructor(
    private readonly bus: EventAggregator,
    private readonly codec: Codec,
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
      const handler = before.get(definition) ?? { definition, refs, types: [], queue: '', problem: undefined };
      if (own.length) this.handlers.set(definition, Object.assign(handler, { refs: own }));
    }
    this.resolve();
    return true;
  }

  setRecords(records: readonly HandlerRecord[]): void {
    this.records = records;
    for (const name of this.reported) if (!records.some((record) => record.name === name)) this.reported.delete(name);
    this.resolve();
  }

  get usable(): Handler[] {
    return [...this.handlers.values()].filter(({ problem }) => !problem);
  }

  /** The names of the recorded functions and relays that the process does not have yet. */
  get awaited(): string[] {
    const queues = [...this.handlers.values()].map(({ queue }) => queue);
    return this.records
      .filter(({ queue, former, late }) => late && !former && !queues.includes(queue))
      .map(({ name }) => name);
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

  /** An error for each recorded handler of this event that the process lacks, and has not yet said so of. */
  missingFor(event: object): { name: string; error: Error }[] {
    if (!this.lacking.size) return [];
    const names = chainOf(Object.getPrototypeOf(event) as object).flatMap(
      ({ constructor }) => this.lacking.get(declarationOf(constructor)?.name ?? '') ?? [],
    );
    return [...new Set(names)]
      .filter((name) => !this.reported.has(name) && this.reported.add(name))
      .map((name) => ({
        name,
        error: new Error(
          `${classNameOf(event)} was not stored for '${name}', which the database knows and this process lacks: ` +
            `list its class in \`subscribers\` or subscribe it here too, or call outbox.retire('${name}') if it is gone.`,
        ),
      }));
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
      const own = [definition.name, ...definition.formerNames, handler.queue];
      handler.problem ??= problemOf(
        handler,
        this.codec,
        own.find((name) => names.has(name)),
      );
      if (!handler.problem) for (const name of own) names.set(name, handler);
    }

    this.lacking.clear();
    for (const { name, queue, types, former } of this.records) {
      const own = handlers.find((handler) => handler.queue === queue);
      for (const type of former ? [] : types)
        if (!own?.types.includes(type)) this.lacking.set(type, [...(this.lacking.get(type) ?? []), name]);
    }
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
