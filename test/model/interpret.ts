// Runs a program on any bus, and writes down all that it sees.
import { ANY_CHANNEL, Command, HandlerFailed, PublishError, Survey, Undelivered } from 'tsyringe-event-aggregator';
import { fail } from '../support/bus.js';

class A {}
class B extends A {}
class C {}
class Do extends Command<unknown> {}
class DoMore extends Do {}
class Vote extends Survey<unknown> {}
const TYPES: Record<string, any> = { A, B, C, Do, DoMore, Vote, Object, HandlerFailed, Undelivered };
Object.assign(TYPES, { 'A,C': [A, C], 'B,A': [B, A] });

/** Long enough for every promise that can settle by itself. A task in its place would be many times slower. */
const pause = () => new Promise((resolve) => process.nextTick(resolve));

function show(value: any): string {
  if (value instanceof HandlerFailed)
    return `failed(${show(value.message)} ${value.handler} ${show(value.error)} ${value.id} ${String(value.channel)})`;
  if (value instanceof Undelivered) return `${value.reason}(${show(value.message)} ${String(value.channel)})`;
  if (value instanceof PublishError)
    return `errors(${value.failures.map(({ handler, error }) => `${handler} ${show(error)}`).join()} ${show(value.replies)})`;
  if (Array.isArray(value)) return `[${value.map(show).join()}]`;
  return typeof value === 'object' ? `${value.name ?? value.constructor.name}${value.serial ?? ''}` : String(value);
}

type Act = (message: any, context?: any) => unknown;

const TAKING: Record<string, (act: Act) => Act> = {
  none: (act) => (message) => act(message),
  parameter: (act) => (message, context) => act(message, context),
  rest:
    (act) =>
    (...args) =>
      act(...args),
  default:
    (act) =>
    (message = {}, context = {}) =>
      act(message, context),
  arguments: (act) =>
    function () {
      // eslint-disable-next-line prefer-rest-params
      return act(arguments[0], arguments[1]);
    },
};

/** Runs a program on one bus for each of `PARENTS`. Gives every call, reply, refusal and report, in order. */
export async function interpret(steps: any[], scopes: any[]) {
  const log: string[] = [];
  const buses = [...scopes];
  const [subscriptions, suspensions, gates, kept]: any[][] = [[], [], [], []];
  const owners = [0, 1].map((serial) => ({ serial, hasMailbox: false, dispose() {} }));
  let controller: AbortController | undefined;
  let serial = 0;
  // Handlers that send would otherwise keep the queue busy for ever.
  let fuel = 40;
  // Layers of middleware that call `next` again multiply.
  let repeats = 12;

  const gate = () => new Promise((resolve) => gates.push(resolve));
  function copyOf(options: any) {
    const copy = Object.assign({}, options);
    if (options.signal !== undefined) copy.signal = (controller ??= new AbortController()).signal;
    return copy;
  }

  function watch(label: string, result: unknown) {
    if (!(result instanceof Promise)) return void log.push(`${label} gave ${show(result)}`);
    result.then(
      (value) => log.push(`${label} resolved ${show(value)}`),
      (error) => log.push(`${label} rejected ${show(error)}`),
    );
    return result;
  }

  function hookOf(kind: string) {
    const name = `m${++serial}`;
    return (subject: any, next: () => unknown) => {
      const { verb, message, id, handler, owner } = subject;
      log.push(`${name} saw ${verb} ${show(message)} ${handler ?? id} ${owner?.serial}`);
      if (kind === 'throw') throw `${name}!`;
      if (kind === 'stop') return undefined;
      if (kind === 'forget') return void next();
      if (kind === 'wait') return gate().then(next);
      if (kind === 'wait and forget') return gate().then(async () => void (await next()));
      if (kind === 'drop') return gate().then(() => void next());
      if (kind === 'drop and wait') return (next(), gate());
      if (kind === 'name') subject.id = name;
      if (kind === 'twice' && repeats-- > 0) void watch(name, next());
      if (kind !== 'retry' || repeats-- <= 0) return next();
      const again = (error: unknown) => (log.push(`${name} caught ${show(error)}`), gate().then(next));
      try {
        const result = next();
        return result instanceof Promise ? result.catch(again) : result;
      } catch (error) {
        return again(error);
      }
    };
  }

  function subscribe({ op, scope, type, options, body, later, ending, takes }: any) {
    const name = `h${++serial}`;
    const act: Act = (message, context) => {
      log.push(`${name} got ${show(message)} ${context ? `${context.id} on ${String(context.channel)}` : ''}`);
      if (context) kept.push(context);
      const last = body.map((step: any) => perform(step, { context })).at(-1);
      if (ending === 'throw') throw `${name}!`;
      if (ending === 'nothing' || ending === 'reply') return ending === 'reply' ? name : undefined;
      if (ending === 'last') return last instanceof Promise ? last : undefined;
      return gate().then(() => {
        if (context) log.push(`${name} woke, aborted: ${context.signal.aborted}`);
        later.forEach((step: any) => perform(step, { context }));
        if (ending === 'reject') throw `${name}?`;
        return name;
      });
    };
    const owner = owners[options.owner];
    const given = Object.assign(copyOf(options), { name, owner });
    if (options.channel === 'any') given.channel = ANY_CHANNEL;
    if (options.use) given.use = [{ deliver: hookOf(options.use) }];
    if (options.filter)
      given.filter = ({ serial = 1 }) => serial % 2 === 1 || (options.filter === 'throw' && fail(`${name} filter`)());
    // No rule orders the waiting calls of several subscriptions that one call ends, so those are kept to one.
    if (owner?.hasMailbox || Array.isArray(TYPES[type])) given.concurrency = undefined;
    if (owner && given.concurrency) owner.hasMailbox = true;
    subscriptions.push(buses[scope][op](TYPES[type], TAKING[takes](act), given));
  }

  function perform(step: any, handler?: { context?: any }): unknown {
    const { op, scope, type, options, index } = step;
    const bus = buses[scope];
    const label = `${op}${++serial}`;
    if (handler && fuel-- <= 0) return undefined;
    try {
      if (op === 'subscribe' || op === 'handle') return subscribe(step);
      if (op === 'use') {
        const middleware = step.send ? { send: hookOf(step.send) } : { deliver: hookOf(step.deliver) };
        return void subscriptions.push(bus.use(middleware, copyOf(options)));
      }
      if (op === 'unsubscribe') return void subscriptions[index % subscriptions.length]?.unsubscribe();
      if (op === 'unregister') return bus.unregister(owners[index % 2]);
      if (op === 'disposeOwner') return owners[index % 2].dispose();
      if (op === 'abort') return (controller ??= new AbortController()).abort('abort');
      if (op === 'suspend')
        return void suspensions.push(bus.suspend({ ...options, only: options.only && [TYPES[options.only]] }));
      if (op === 'resume' || op === 'discard') return suspensions[index % suspensions.length]?.[op]();
      if (op === 'settle') return gates.splice(index % gates.length, 1)[0]?.();
      if (op === 'stop') return void handler!.context?.stopPropagation();
      if (op === 'stopKept') return void kept[index % kept.length]?.stopPropagation();
      // The scope that it replaces lives on, so that the collector has no say.
      if (op === 'createScope') return void scopes.push((buses[1 + (index % 3)] = bus.createScope()));
      if (op === 'dispose') return bus.dispose();
      if (op === 'pause') return undefined;
      if (op === 'retained') return watch(label, bus.retained(TYPES[type], options));

      const message = Object.assign(new TYPES[type](), { serial });
      const given = copyOf(options);
      if (options.until) given.until = () => true;
      if (options.id) given.id = label;
      return watch(label, bus[op](message, bus.world || Object.keys(given).length ? given : undefined));
    } catch (error) {
      return void log.push(`${label} threw ${show(error)}`);
    }
  }

  const { error } = console;
  console.error = (text, handler, _, failure) =>
    log.push(handler ? `logged ${handler} ${show(failure)}` : /with \d+ undelivered/.exec(text)![0]);
  try {
    for (const step of steps) {
      perform(step);
      if (step.op === 'settle' || step.op === 'pause') await pause();
    }
    for (await pause(); gates.length; await pause()) gates.pop()();
    // A bus stays busy only where a handler awaits a call that is behind it in its own mailbox.
    const idle = buses.map(() => false);
    buses.forEach((bus, at) => bus.drain().then(() => (idle[at] = true)));
    await pause();
    log.push(`idle: ${show(idle)}`);
  } finally {
    console.error = error;
  }
  // Some signals are first read here, long after their calls. A few are enough, since each is slow to make.
  for (const { id, channel } of kept) log.push(`kept ${id} ${String(channel)}`);
  for (const { signal } of kept.slice(-3)) log.push(`kept, aborted: ${signal.aborted}`);
  return log;
}
