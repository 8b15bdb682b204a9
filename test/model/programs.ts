// Random programs. `interpret.ts` says what each step does.
import fc from 'fast-check';

/** The parent of each scope that a program starts with. */
export const PARENTS = [undefined, 0, 1, 0];

const pick = <T>(...values: T[]) => fc.constantFrom(...values);
/** Objects without a prototype are slow to read. */
const record = <T>(model: { [K in keyof T]: fc.Arbitrary<T[K]> }) => fc.record(model, { noNullPrototype: true });
const scope = pick(0, 0, 0, 1, 1, 2, 3);
const index = fc.nat(7);
/** Mostly none, so that the plain publish gets its share. */
const options = (each: Record<string, unknown[]>) =>
  fc
    .array(pick(...Object.entries(each).flatMap(([key, values]) => values.map((value) => [key, value]))), {
      maxLength: 3,
    })
    .map((pairs) => Object.fromEntries(pairs.slice(pairs.length % 2)));

const PUBLISH = { channel: ['x'], id: ['id'], retain: [true], required: [true], broadcast: [true] };
const FAN_OUT = { concurrency: [2, Infinity], stopOnError: [true] };
const HOOKS = ['pass', 'pass', 'forget', 'stop', 'throw', 'wait', 'wait and forget', 'drop', 'drop and wait'];
const DELIVER_HOOKS = [...HOOKS, 'retry', 'retry'];
const HANDLE = {
  channel: ['x', 'any'],
  fallback: [true],
  owner: [0, 1],
  signal: [0],
  concurrency: [1, 1],
  use: ['pass', 'wait', 'retry'],
};
const event = pick('A', 'B', 'B', 'C');
const command = pick('Do', 'DoMore');
const send = (op: string, type: fc.Arbitrary<string>, each: Record<string, unknown[]>) =>
  record({ op: pick(op), scope, type, options: options(each) });

const middleware = fc.oneof(
  record({ op: pick('use'), scope, send: pick(...HOOKS, 'name', 'twice'), options: options({ signal: [0] }) }),
  record({ op: pick('use'), scope, deliver: pick(...DELIVER_HOOKS), options: options({ signal: [0] }) }),
);

function operation(depth: number): fc.Arbitrary<any> {
  const weighted: [number, fc.Arbitrary<any>][] = [
    [10, send('publish', event, PUBLISH)],
    [4, send('publishAsync', event, { ...PUBLISH, ...FAN_OUT })],
    [4, send('enqueue', event, { ...PUBLISH, priority: [1, -1] })],
    [2, send('request', command, { channel: ['x'] })],
    [1, send('requestSync', command, { channel: ['x'] })],
    [2, send('collect', pick('Vote'), { ...FAN_OUT, until: [true] })],
    [1, send('retained', event, { channel: ['x'] })],
    [2, record({ op: pick('unsubscribe'), index })],
    [1, record({ op: pick('abort', 'unregister', 'disposeOwner', 'disposeOwner'), scope, index })],
    [1, middleware],
    [1, record({ op: pick('suspend'), scope, options: options({ only: ['A', 'C'], drop: [true] }) })],
    [2, record({ op: pick('resume', 'resume', 'discard'), index })],
    [1, record({ op: pick('dispose', 'dispose', 'createScope'), scope: pick(0, 1, 1, 2, 2, 3), index })],
    [
      depth ? 2 : 6,
      depth
        ? record({ op: pick('stop', 'stop', 'stopKept'), index })
        : record({ op: pick('settle', 'settle', 'pause'), index }),
    ],
  ];
  if (depth < 2) weighted.push([depth ? 2 : 6, subscription(depth)]);
  return fc.oneof(...weighted.map(([weight, arbitrary]) => ({ weight, arbitrary })));
}

function subscription(depth: number) {
  const behaviour = {
    scope,
    body: fc.array(operation(depth + 1), { maxLength: 2 }),
    /** What it does once its promise is released, if it returns one. */
    later: fc.array(operation(2), { maxLength: 1 }),
    ending: pick('nothing', 'nothing', 'reply', 'throw', 'resolve', 'reject', 'last'),
    /** How it takes its context. */
    takes: pick('none', 'none', 'none', 'parameter', 'rest', 'default', 'arguments'),
  };
  const listened = pick(
    'A',
    'A',
    'B',
    'B',
    'C',
    'Vote',
    'Vote',
    'Object',
    'HandlerFailed',
    'Undelivered',
    'A,C',
    'B,A',
  );
  const listening = options({ ...HANDLE, priority: [1, -1], once: [true], filter: ['odd', 'throw'] });
  return fc.oneof(
    { weight: 4, arbitrary: record({ op: pick('subscribe'), type: listened, options: listening, ...behaviour }) },
    { weight: 1, arbitrary: record({ op: pick('handle'), type: command, options: options(HANDLE), ...behaviour }) },
  );
}

export const programs = record({
  /** Whether the scopes that it starts with have containers, or are made by `createScope`. */
  containers: fc.boolean(),
  steps: fc
    .tuple(fc.array(subscription(0), { maxLength: 8 }), fc.array(operation(0), { maxLength: 24, size: 'max' }))
    .map(([first, then]) => [...first, ...then]),
});
