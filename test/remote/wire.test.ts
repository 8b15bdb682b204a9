import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { CloudEvent, HTTP } from 'cloudevents';
import fc from 'fast-check';
import { ANY_CHANNEL } from 'tsyringe-event-aggregator';
import { Message, RefusedInput } from 'tsyringe-event-aggregator/remote';
import { z } from 'zod';
import { rejection, until } from '../support/async.js';
import { heard, Ping } from '../support/bus.js';
import { cloudEvent, Echo, Note, pair, side, tap } from '../support/remote.js';

@Message('test.line')
class Line {
  static built = 0;
  constructor(readonly value: unknown) {
    Line.built++;
  }
  get twice() {
    return [this.value, this.value];
  }
  describe() {}
}

@Message('test.money')
class Money {
  #cents: bigint;
  constructor(cents: bigint) {
    this.#cents = cents;
  }
  toJSON() {
    return this.#cents;
  }
  static fromJSON(cents: bigint) {
    return new Money(cents);
  }
}

/** A link whose sends the test may hand to a second one. */
async function wire(...types: any[]) {
  const [out, into] = [tap(), tap()];
  const left = await side(out, { send: [Note, Echo, ...types], types: [Line, Money] });
  const right = await side(into, { receive: [Note, Echo, ...types], types: [Line, Money] });
  const write = async (message: object, options?: object) => (
    await left.bus.publishAsync(message, options),
    out.sent.pop()!.payload
  );
  const read = (payload: any, name = 'test.note') => into.receiver.event(name, payload);
  return { left, right, out, into, write, read };
}

const nest = (levels: number): unknown => (levels ? [nest(levels - 1)] : 0);

const { crossing } = fc.letrec((tie) => ({
  crossing: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.double(),
      fc.boolean(),
      fc.bigInt(),
      fc.date({ noInvalidDate: true }),
      fc.uint8Array(),
      fc.constantFrom(null, undefined, NaN, -0),
    ),
    fc.array(tie('crossing'), { maxLength: 3 }),
    fc.dictionary(
      fc
        .oneof(fc.string(), fc.constantFrom('constructor', 'toString', 'length', '0', 'toJSON', 'then'))
        .filter((key) => key !== '__proto__'),
      tie('crossing'),
      { maxKeys: 3, noNullPrototype: true },
    ),
    fc.array(fc.tuple(tie('crossing'), tie('crossing')), { maxLength: 2 }).map((pairs) => new Map(pairs)),
    fc.array(tie('crossing'), { maxLength: 2 }).map((items) => new Set(items)),
    tie('crossing').map((value) => new Line(value)),
  ),
}));

/** The value with every type and key spelled out: jest's own equality trips over a key named `constructor`. */
function spell(value: any): unknown {
  if (typeof value !== 'object' || !value) return value;
  const contents =
    value instanceof Date
      ? +value
      : Symbol.iterator in value
        ? [...value].map(spell)
        : Object.keys(value)
            .sort()
            .map((key) => [key, spell(value[key])]);
  return [Object.getPrototypeOf(value).constructor.name, contents];
}

test('every value that may cross comes back equal, through a command and its reply', async () => {
  const { left, right } = await pair([Echo], { types: [Line] });
  right.bus.handle(Echo, ({ value }) => value);
  const property = fc.asyncProperty(crossing, async (value) =>
    expect(spell(await left.bus.request(new Echo(value)))).toEqual(spell(value)),
  );
  await fc.assert(property, { seed: 1, numRuns: 400 });
});

test('values of another realm, a Buffer, a hole, an invalid date and a shared object cross', async () => {
  const { right, write, read } = await wire();
  const shared = { a: 1 };
  await read(
    await write(
      new Note([
        runInNewContext('new Map([[{}, new Date(1)]])'),
        Buffer.from('a'),
        Array(1),
        new Date(NaN),
        shared,
        shared,
      ]),
    ),
  );
  expect(spell(right.values()[0])).toEqual(
    spell([new Map([[{}, new Date(1)]]), Buffer.from('a'), [undefined], new Date(NaN), shared, shared]),
  );
});

test('an instance is made without its constructor, or by fromJSON', async () => {
  const { right, write, read } = await wire();
  const payload = await write(new Note([new Line(1), new Money(5n)]));
  const built = Line.built;
  await read(payload);
  const [line, money] = right.values()[0];
  expect([line.twice, Line.built - built, money.toJSON()]).toEqual([[1, 1], 0, 5n]);
});

test.each([false, true])(
  'on arrival come notes, then the schema, then fromJSON (async schema: %p)',
  async (isAsync) => {
    const shape = z.object({ at: z.date(), count: z.number().default(7) });
    @Message('test.checked', { schema: isAsync ? shape.refine(async () => true) : shape })
    class Checked {
      constructor(
        readonly at: unknown,
        readonly from?: unknown,
      ) {}
      static fromJSON(data: any) {
        return new Checked(data.at, data);
      }
    }
    const { right, write, read } = await wire(Checked);
    const checked = heard(right.bus, Checked);
    const expected = new Checked(new Date(1), { at: new Date(1), count: 7 });
    await read(await write(new Checked(new Date(1))), 'test.checked');
    await read(await write(new Note([new Checked(new Date(1)), 1n])));
    expect([checked, right.values()]).toEqual([[expected], [[expected, 1n]]]);
    expect(await read(await write(new Checked('soon')), 'test.checked')).toEqual({
      status: 'refused',
      error: expect.stringMatching(/fails its schema\. Checked\.at: /),
    });
  },
);

describe('what cannot cross fails at the sender', () => {
  const cycle: any = { inner: [] };
  cycle.inner.push(cycle);
  test.each(
    [
      [{ list: [1, () => {}] }, 'Note.value.list[1] cannot cross, since it is a function'],
      [Symbol('s'), 'Note.value cannot cross, since it is a symbol'],
      [cycle, 'Note.value.inner[0] cannot cross, since it refers to an object that contains it'],
      [new Map([[1, new Ping()]]), 'Note.value[0][1] cannot cross, since it is an instance of Ping'],
      [new (class Stack extends Array {})(), 'an instance of Stack'],
      [new SharedArrayBuffer(1), 'an instance of SharedArrayBuffer'],
      [new (class Refusal extends Error {})('x'), 'an instance of Refusal'],
      [{ [Symbol('s')]: 1 }, 'has a symbol as a key'],
      [JSON.parse('{"__proto__":1}'), 'has a field named __proto__'],
      [Object.assign(new Line(1), { describe: 1 }), 'has a field named describe'],
      [nest(64), 'more than 64 levels deep'],
      ['é'.repeat(530_000), 'is over 1 MiB'],
    ].map((row) => row.reverse()),
  )('%s', async (text, value) => {
    const { left, out } = await wire();
    expect((await rejection(left.bus.publishAsync(new Note(value)))).cause.message).toContain(text);
    await expect(left.bus.request(new Echo(value))).rejects.toThrow(text.replace('Note', 'Echo'));
    expect(out.sent).toEqual([]);
  });

  test.each([Symbol('s'), Infinity])('the channel %p', async (channel) => {
    await expect((await wire()).write(new Note(), { channel })).rejects.toThrow(/The channel .* cannot cross/);
  });

  test('but the deepest and largest that it takes do arrive', async () => {
    const { write, read } = await wire();
    for (const value of [nest(63), 'x'.repeat(1_048_000)])
      expect(await read(await write(new Note(value)))).toEqual({ status: 'handled' });
  });
});

describe('CloudEvents', () => {
  test('the official SDK validates what a link sends, whose data is plain JSON', async () => {
    const { write } = await wire();
    const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';
    const body = await write(new Note({ at: new Date(0), tags: new Set(['a']), big: 5n }), {
      id: 'x',
      channel: 1.5,
      metadata: { traceparent },
    });
    const event = HTTP.toEvent({ headers: { 'content-type': 'application/cloudevents+json' }, body }) as CloudEvent;
    expect(new CloudEvent(JSON.parse(body), true).validate()).toBe(true);
    expect(event).toMatchObject({
      type: 'test.note',
      id: 'x',
      traceparent,
      data: { value: { at: '1970-01-01T00:00:00.000Z', tags: ['a'], big: '5' } },
    });
  });

  test('a link accepts what the SDK makes, as text or as bytes, with or without data', async () => {
    const { right, read } = await wire();
    right.bus.subscribe(Note, (_, { id, metadata }) => right.log.push(id, metadata), { once: true });
    const body = HTTP.structured(
      new CloudEvent({ type: 'test.note', source: '/sdk', id: 'x', traceparent: 't', data: { value: 'é' } }),
    ).body as string;
    for (const payload of [body, Buffer.from(`\ufeff${body}`), cloudEvent({ data: undefined })]) await read(payload);
    expect([right.values(), right.log]).toEqual([
      ['é', 'é', undefined],
      ['x', { traceparent: 't' }],
    ]);
  });
});

test('data_base64 that holds JSON is accepted, and attributes that became text mean the same', async () => {
  const { right, read } = await wire();
  await read(cloudEvent({ data: undefined, data_base64: btoa('{"value":2}'), busformat: '1' }));
  const jobs = tap({ service: 'jobs' });
  const { values } = await side(jobs, { receive: [Note] });
  await jobs.receiver.event('test.note', cloudEvent({ source: 'urn:bus:jobs:x', busloopback: 'true' }));
  expect([right.values(), values()]).toEqual([[2], [1]]);
});

test('brackets and quotes in text do not count as depth', async () => {
  const { right, write, read } = await wire();
  const values = ['\\', `\\"${'[{'.repeat(100)}`, Array(100).fill([])];
  await read(await write(new Note(values)));
  expect(right.values()).toEqual([values]);
});

describe('input that is refused', () => {
  const noted = (data: unknown, ...notes: unknown[]) =>
    cloudEvent({ data: { value: data }, bustypes: JSON.stringify(notes) });
  test.each([
    ['not JSON', '{broken'],
    ['not JSON in UTF-8', Uint8Array.of(34, 255, 34)],
    ['not text', { a: 1 }],
    ['not a CloudEvent', 'null'],
    ['not a CloudEvent', cloudEvent({ specversion: '0.3' })],
    ['lacks a type, an id or a source', cloudEvent({ id: '' })],
    ['has the type "test.echo", but was sent as', cloudEvent({ type: 'test.echo' })],
    ['in format 2', cloudEvent({ busformat: 2 })],
    ['data_base64 of the CloudEvent is not JSON', cloudEvent({ data_base64: 'AA==' })],
    ['is not Base64', cloudEvent({ data_base64: 'A' })],
    ['__proto__', cloudEvent().replace('"value"', '"\\u005f_proto__":{"admin":true},"value"')],
    ['data.value is "Float64Array"', noted('AA==', [['value'], 'Float64Array'])],
    ['data.value is "ArrayBuffer"', noted(0, [['value'], 'ArrayBuffer'])],
    ['data.value is "Error"', noted({}, [['value'], 'Error'])],
    ['must be an object', cloudEvent({ data: [1] })],
    ['__proto__', cloudEvent().replace('"value"', '"__proto__":{"admin":true},"value"')],
    ['the key "constructor"', cloudEvent({ data: { constructor: { prototype: {} } } })],
    ['the key "describe"', noted({ describe: 1 }, [['value'], '@test.line'])],
    ['over 1 MiB', cloudEvent({ data: { value: 'x'.repeat(1_048_576) } })],
    ['more than 64 levels', cloudEvent({ data: { value: nest(64) } })],
    ['more than 64 levels', cloudEvent().replace(':1}', `:${'['.repeat(400_000)}${']'.repeat(400_000)}}`)],
    ['busmetadata', cloudEvent({ busmetadata: '{"a":1}' })],
    ['buschannel', cloudEvent({ buschannel: '{}' })],
    ['busvia', cloudEvent({ busvia: 5 })],
    ['bustypes', cloudEvent({ bustypes: '[[1]]' })],
    ['data.value is "Date"', noted('never', [['value'], 'Date'])],
    ['data.value is "bigint"', noted('1e3', [['value'], 'bigint'])],
    ['data.value is "Map"', noted([1], [['value'], 'Map'])],
    ['data.value is "undefined"', noted(1, [['value'], 'undefined'])],
    ['data.value.length is', noted([], [['value', 'length'], 'undefined'])],
    ['data.__proto__.admin is', noted(1, [['__proto__', 'admin'], 'undefined'])],
    ['data.constructor.prototype.admin is', noted(1, [['constructor', 'prototype', 'admin'], 'undefined'])],
    ['data.value is "Buffer"', noted('?', [['value'], 'Buffer'])],
    ['data.value is "Buffer"', noted('A', [['value'], 'Buffer'])],
    ['A type note is repeated', noted({}, [['value'], '@test.line'], [['value'], '@test.line'])],
    ['unknown type "@test.other"', noted({}, [['value'], '@test.other'])],
    ['unknown type "constructor"', noted({}, [['value'], 'constructor'])],
  ])('%s is reported, and the link goes on', async (text, payload) => {
    const { right, read } = await wire();
    expect(await read(payload)).toEqual({ status: 'refused', error: expect.stringContaining(text) });
    expect(right.failures).toMatchObject([{ handler: 'bridge', message: { source: 'events.test.note' } }]);
    expect(right.failures[0].message).toBeInstanceOf(RefusedInput);
    expect((right.failures[0].message as RefusedInput).excerpt.length).toBeLessThanOrEqual(200);
    await read(cloudEvent());
    expect([right.values(), 'admin' in {}]).toEqual([[1], false]);
  });

  test('a command gets an error reply too', async () => {
    const { right, into } = await wire();
    into.receiver.command('test.echo', '{broken', (reply) => right.log.push(JSON.parse(reply)));
    await until(() => right.log.length);
    expect([right.log, right.failures]).toMatchObject([
      [{ type: 'test.echo.error', data: { name: 'TypeError' } }],
      [{ message: { source: 'commands.test.echo' } }],
    ]);
  });

  test('no mutated payload crashes the link or changes a prototype', async () => {
    const { right, write, read } = await wire();
    const prototypes = [Object, Array, Map, Set, Date, Function, Note, Line].map(
      ({ prototype }) => prototype as object,
    );
    const snapshot = () =>
      prototypes.map((each) => [
        Object.getPrototypeOf(each),
        Reflect.ownKeys(each).map((key) => [key, Object.getOwnPropertyDescriptor(each, key)]),
      ]);
    const before = snapshot();
    const words = [
      '__proto__',
      'constructor',
      'prototype',
      'length',
      'value',
      'Map',
      'Date',
      'undefined',
      '@test.line',
      '@test.money',
      '0',
      '-1',
      'null',
      '[]',
      '{}',
      '"',
      '\\',
      '',
    ];
    const edits = fc.array(fc.tuple(fc.nat(), fc.constantFrom(...words)), { minLength: 1, maxLength: 3 });
    const outcomes = new Set<string>();
    const property = fc.asyncProperty(crossing, edits, async (value, changes) => {
      const tokens = (await write(new Note([value, new Line(new Map([[1n, undefined]]))]), { id: 'x' })).split(
        /([\w@.-]+)/,
      );
      for (const [at, word] of changes) tokens[tokens.length - 1 - (at % tokens.length)] = word;
      const reported = right.failures.length;
      const { status } = await read(tokens.join(''));
      outcomes.add(status);
      expect(right.failures.length - reported).toBe(status === 'refused' ? 1 : 0);
    });
    await fc.assert(property, { seed: 1, numRuns: 1500 });
    expect([...outcomes].sort()).toEqual(['handled', 'refused']);
    expect(
      right.notes.every((note) => Object.getPrototypeOf(note) === Note.prototype && note.constructor === Note),
    ).toBe(true);
    expect(snapshot()).toEqual(before);
  });
});

// Users have these in their streams. A fixture is never changed: a new format gets a new folder.
test('the envelopes of format 1 stay readable', async () => {
  const { right, read } = await wire();
  right.bus.subscribe(
    Note,
    ({ value }, { id, channel, metadata }) => right.log.push([spell(value), { id, channel, metadata }]),
    {
      channel: ANY_CHANNEL,
    },
  );
  for (const line of readFileSync(join(__dirname, 'fixtures/format-1/events.jsonl'), 'utf8').trim().split('\n'))
    await read(line);
  const everything = [
    new Date(86_400_000),
    2n ** 70n,
    new Map([[1, new Set(['a'])]]),
    Uint8Array.of(0, 255),
    { gone: undefined },
    undefined,
    NaN,
    -Infinity,
    -0,
    new Line(new Date(0)),
  ];
  expect(right.log).toEqual([
    ['plain', { id: 'a', channel: undefined, metadata: {} }],
    [spell(everything), { id: 'b', channel: 7, metadata: { user: 'ada' } }],
    ['a job, forwarded', { id: 'c', channel: 'x', metadata: {} }],
  ]);
});

test('so does one with the attributes and types that release 0.2 added', async () => {
  const { right, read } = await wire();
  right.bus.subscribe(Note, (_, { id, service, metadata }) => right.log.push(id, service, Object.keys(metadata)));
  await read(readFileSync(join(__dirname, 'fixtures/format-1/events-0.2.jsonl'), 'utf8').trim());
  const [[floats, buffer, error]] = right.values();
  expect([floats, new Uint8Array(buffer), error.name, error.message, error.cause, ...right.log]).toEqual([
    ...[Float32Array.of(1.5), Uint8Array.of(1, 2), 'RangeError', 'too far', 'tea'],
    ...['d', 'shop', ['traceparent']],
  ]);
});
