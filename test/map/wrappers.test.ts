import { compilerOptions, flows, HEAD, project } from '../support/map.js';

const tsconfig = { compilerOptions: { ...compilerOptions, lib: ['es2020'] } };
const mapOf = (source: string, more = {}) => project({ 'tsconfig.json': tsconfig, 'app.ts': HEAD + source, ...more });
const codes = ({ problems }: any) => problems.map(({ severity, code }: any) => `${severity} ${code}`);

describe('an application with its own emit and decorators', () => {
  const wrappers = `${HEAD}import type { MessageClass, SubscribeOptions } from 'tsyringe-event-aggregator';
    export class Events {
      constructor(private readonly bus: EventAggregator) {}
      emit<T extends object>(event: T) { this.bus.publish(event); }
      ask<R>(command: Command<R>) { return this.bus.request(command); }
    }
    export function On<T extends object>(type: MessageClass<T>, options?: SubscribeOptions<T>) {
      return Subscribe(type, { priority: 1, ...options });
    }
    export const Answers = (type: MessageClass<any>): MethodDecorator => (target, key, descriptor) => {
      Handle(type)(target, key, descriptor);
    };`;
  const app = `import { Answers, Events, On } from './wrappers.js';
    class Placed {} class Paid {} class Shipped {} class Refunded {}
    class GetPrice extends Command<number> {} class Charge extends Command {}
    class Orders {
      constructor(private readonly events: Events) {}
      async place() { await this.events.ask(new GetPrice()); this.events.emit(new Placed()); }
      @On(Placed) async pay() { await this.events.ask(new Charge()); this.events.emit(new Paid()); }
      @On(Paid) ship() { this.events.emit(Math.random() ? new Shipped() : new Refunded()); }
      @On(Shipped) @On(Refunded) close() {}
      @Answers(GetPrice) quote() { return 1; }
      @Answers(Charge) charge() {}
    }
    export const listed = [Orders];`;

  test('has all six messages on its map', () => {
    const { json, run } = mapOf(app, { 'wrappers.ts': wrappers });
    const map = json();
    expect([flows(map), map.problems]).toEqual([
      [
        'Orders.pay > Charge > Orders.charge',
        'Orders.place > GetPrice > Orders.quote',
        'Orders.pay > Paid > Orders.ship',
        'Orders.place > Placed > Orders.pay',
        'Orders.ship > Refunded > Orders.close',
        'Orders.ship > Shipped > Orders.close',
      ],
      [],
    ]);
    expect(map.messages[3]).toMatchObject({
      senders: [{ file: 'app.ts', line: 7, through: 'Events.emit' }],
      handlers: [{ file: 'app.ts', line: 8, through: 'On' }],
    });
    expect(run('--check')).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/app\.ts:7 +through Events\.emit/),
    });
  });

  test.each([/@Answers\(Charge.*/, /@Answers.*/g])('fails the check once %s is deleted', (handler) => {
    expect(mapOf(app.replace(handler, ''), { 'wrappers.ts': wrappers }).run('--check')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('error: Charge is sent by Orders.pay, but has no handler.'),
    });
  });
});

// One project for a whole table, with a namespace for each row: a program takes a while to make.
function mapOfRows(rows: string[][], shared: string) {
  const source = rows.map(([, code], n) => `namespace Row${n} { ${shared} ${code.replaceAll('\n', ' ')} }`);
  const { messages, problems } = mapOf(source.join('\n')).json();
  return (name: string) => {
    const inRow = ({ line }: any) => line === rows.findIndex(([title]) => title === name) + 2;
    const unknown = messages.filter(({ kind }: any) => kind === 'unknown');
    return {
      messages: messages.filter((it: any) => inRow(it) && !unknown.includes(it)),
      problems: problems.filter(inRow),
    };
  };
}

describe('a send is followed', () => {
  const emit = 'function emit<T extends object>(event: T) { bus.publish(event); }';
  const send = 'function send() { emit(new Ping()); }';
  const rows = [
    ['through two wrappers', `function raw(e: object) { bus.enqueue(e); } const emit = (e: object) => raw(e); ${send}`],
    ['in a variable', `${emit} function send(ping: Ping) { const copy = ping; emit(copy); }`],
    [
      'as a later argument',
      `function emit(why: string, e: any) { bus.publish(e); } function send() { emit('', new Ping()); }`,
    ],
    ['as a rest argument', `function emit(...all: object[]) { for (const e of all) bus.publish(e); } ${send}`],
    [
      'in an array',
      `function emit(all: object[]) { all.forEach((e) => bus.publish(e)); } function send() { emit([new Ping()]); }`,
    ],
    [
      'in a typed array',
      `function emit(all: object[]) { all.map((e) => bus.publish(e)); } function send(all: Ping[]) { emit(all); emit([]); }`,
    ],
    ['unless it is left out', `function emit(e?: object) { if (e) bus.publish(e); } emit(); ${send}`],
    ['in spread arguments', `const emit = (...args: Parameters<Sender['publish']>) => bus.publish(...args); ${send}`],
    [
      'as a class to build',
      `function emit(type: new () => object) { bus.publish(new type()); } function send() { emit(Ping); }`,
    ],
    [
      'when it is stamped',
      `function emit<T extends object>(e: T) { bus.publish(Object.freeze(Object.assign(e, { at: 1 }))); } ${send}`,
    ],
    ['through a factory', `const make = (to: Sender) => (e: object) => to.publish(e); const emit = make(bus); ${send}`],
    ['through a typed constant', `const emit: (e: object) => void = (e) => bus.publish(e); ${send}`],
    [
      'through overloads',
      `function emit(e: Ping): void; function emit(e: object): void; function emit(e: object) { bus.publish(e); } ${send}`,
    ],
    ['through a retry', `function emit(e: object) { try { bus.publish(e); } catch { emit(e); } } ${send}`],
    [
      'through a branch for each kind',
      `function emit(m: object) { m instanceof Command ? bus.request(m) : bus.publish(m); } ${send}`,
    ],
    ['past a union', `class Pong { x = 1; } function emit(e: Ping | Pong) { bus.publish(e); } ${send}`],
    ['past a base class', `function emit(e: Base) { bus.publish(e); } ${send}`],
    [
      'through an override',
      `class Own extends EventAggregator { override publish(e: object) { super.publish(e); } } function send(own: Own) { own.publish(new Ping()); }`,
    ],
    ['by a tag', `/** @event-map publish */ declare function emit(e: object): void; ${send}`],
    [
      'by a tag, past a buffer',
      `const held: object[] = []; /** @event-map publish */ const emit = (e: object) => { held.push(e); for (const it of held) bus.publish(it); }; ${send}`,
    ],
  ];
  let rowOf: ReturnType<typeof mapOfRows>;
  beforeAll(() => {
    rowOf = mapOfRows(rows, 'class Base {} class Ping extends Base {} bus.subscribe(Ping, function hear() {});');
  });
  test.each(rows)('%s', (name) => {
    expect([flows(rowOf(name)), rowOf(name).problems]).toEqual([['send > Ping > hear'], []]);
  });
});

describe('a handler is followed', () => {
  const view = (decorator: string) => `class View { ${decorator} hear(_: Ping) {} } new View();`;
  const rows = [
    [
      'through a function',
      `function on(type: any, h: any) { bus.subscribe(type, h); } class View { static hear() {} } on(Ping, View.hear);`,
    ],
    [
      'through a closure',
      `function on(type: any, h: any) { bus.subscribe(type, (e) => h(e)); } class View { static hear() {} } on(Ping, View.hear);`,
    ],
    ['through a decorator without parameters', `const OnPing = () => Subscribe(Ping); ${view('@OnPing()')}`],
    [
      'through a decorator without a call',
      `function OnPing(t: any, k: any, d: any) { Subscribe(Ping)(t, k, d); } ${view('@OnPing')}`,
    ],
    ["to its parameter's type", `function On() { return Subscribe({ priority: 1 }); } ${view('@On()')}`],
    ['when the class is left out', `function On(type?: any) { return Subscribe(type); } ${view('@On()')}`],
    ['through spread arguments', `const On = (...args: [any, any?]) => Subscribe(...args); ${view('@On(Ping)')}`],
    ['through a list', `const On = (...types: any[]) => Subscribe(types); ${view('@On(Ping)')}`],
    ['through two decorators', `const A = (t: any) => Subscribe(t); const B = (t: any) => A(t); ${view('@B(Ping)')}`],
    [
      'through a helper that joins decorators',
      `declare function all(...them: unknown[]): MethodDecorator; ${view('@all(Subscribe(Ping))')}`,
    ],
    [
      'by a tag',
      `/** @event-map Subscribe */ declare const On: (type: unknown) => MethodDecorator; ${view('@On(Ping)')}`,
    ],
  ];
  let rowOf: ReturnType<typeof mapOfRows>;
  beforeAll(() => {
    rowOf = mapOfRows(rows, 'class Ping {} function send() { bus.publish(new Ping()); }');
  });
  test.each(rows)('%s', (name) => {
    expect([flows(rowOf(name)), rowOf(name).problems]).toEqual([['send > Ping > View.hear'], []]);
  });
});

test('an interface or an abstract class leads to the wrapper that implements it', () => {
  const map = mapOf(
    `import type { Port, Base } from './ports.js'; class Ping {} bus.subscribe(Ping, function hear() {});
    export function first(port: Port) { port.emit(new Ping()); }
    export function second(port: Base) { port.emit(new Ping()); }`,
    {
      'ports.ts': `export interface Port { emit(event: object): void } export abstract class Base { abstract emit(event: object): void; }`,
      'adapter.ts': `${HEAD}import { Base, type Port } from './ports.js';
        export class Adapter extends Base implements Port { emit(event: object) { bus.publish(event); } }`,
    },
  ).json();
  expect([flows(map), map.problems]).toEqual([['first second > Ping > hear'], []]);
});

test('a base class, a class decorator and a wrapper of @Message are followed', () => {
  const map = mapOf(`class Ask extends Command {} class Tell extends Command {}
    abstract class Handler { constructor(type: any) { bus.handle(type, () => this.run()); } abstract run(): void; }
    export class Asker extends Handler { constructor() { super(Ask); } run() {} }
    const Handles = (type: any) => (target: any) => { Handle(type)(target.prototype, 'run'); };
    @Handles(Tell) export class Teller { run() {} }
    const Shared = (name: string) => Message(\`shop.\${name}\`);
    @Shared('far') class Far extends Command {}
    export function send() { bus.request(new Ask()); bus.request(new Tell()); bus.request(new Far()); }`).json();
  expect([flows(map), map.messages[1].remote, map.problems]).toEqual([
    ['send > Ask > (anonymous in Asker.constructor)', 'send > Far >', 'send > Tell > Teller'],
    'shop.far',
    [],
  ]);
});

test("a wrapper's channel is that of each call", () => {
  const { messages } = mapOf(`class Ping {} const ADMIN = Symbol();
    function emit(event: object, channel?: string | symbol) { bus.publish(event, { channel }); }
    function emitWith(event: object, options: object = { channel: 'default' }) { bus.publish(event, options); }
    emit(new Ping(), 'a');
    emit(new Ping());
    emit(new Ping(), ADMIN);
    emitWith(new Ping(), { channel: 1 });
    emitWith(new Ping());`).json();
  expect(messages[0].senders.map(({ channel }: any) => channel)).toEqual([
    '"a"',
    undefined,
    'Symbol(ADMIN)',
    '1',
    '"default"',
  ]);
});

test('a function for one class stays the sender of that class', () => {
  const source = `class Ping {} function announce(ping: Ping) { bus.publish(ping); } announce(new Ping());`;
  expect(flows(mapOf(source).json())).toEqual(['announce > Ping >']);
});

test('a call of a wrapper with an unknown class is reported where it is', () => {
  const source = `function emit(event: object) { bus.publish(event); }\nemit(JSON.parse(''));`;
  expect(mapOf(source).json().problems).toMatchObject([{ code: 'unknown-class', line: 3 }]);
});

test.each([
  ['is handed on', 'types.forEach(answer);'],
  ['is bound', 'answer.bind(null, types[0])();'],
  ['may be behind an interface', 'declare const port: { answer(type: unknown): void }; port.answer(Ask);'],
])('a missing handler is only a warning if a wrapper of handle() %s', (_, use) => {
  const map = mapOf(`class Ask extends Command {} class Other extends Command {} declare const types: any[];
    function answer(type: any) { bus.handle(type, () => {}); }
    answer(Other); ${use}
    bus.request(new Ask());`).json();
  expect(codes(map)).toEqual(['warning unknown-class', 'warning no-handler']);
});

test('a decorator that nobody uses handles nothing', () => {
  const source = `class Ask extends Command {} export const Answers = () => Handle(Ask); bus.request(new Ask());`;
  expect(codes(mapOf(source).json())).toEqual(['error no-handler']);
});

test('a class is unused unless its own decorator may list it', () => {
  const source = (body: string) => `class Ping {} bus.publish(new Ping()); export const listed: unknown[] = [];
    const On = (type: any): MethodDecorator => (target, key, descriptor) => { ${body} Subscribe(type)(target, key, descriptor); };
    export class View { @On(Ping) hear() {} }`;
  expect(codes(mapOf(source('')).json())).toEqual(['error unused-subscriber']);
  expect(codes(mapOf(source('listed.push(target.constructor);')).json())).toEqual([]);
});

test('wrappers that call each other end', () => {
  const source = `class Ping {} function a(e: object) { b(e); } function b(e: object) { bus.publish(e); a(e); }
    export function send() { a(new Ping()); }`;
  expect(flows(mapOf(source).json())).toContain('send > Ping >');
});

test('a tag that names no verb exits 2, and lists the verbs', () => {
  expect(mapOf('/** @event-map publsh */\ndeclare function emit(e: object): void; emit({});').run()).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/app\.ts:3 has the tag "@event-map publsh".*publish, publishAsync/),
  });
});
