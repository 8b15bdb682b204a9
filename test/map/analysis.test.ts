import { flows, HEAD, project } from '../support/map.js';

const mapOf = (source: string, more = {}) => project({ 'app.ts': HEAD + source, ...more });

test('lists each sender and handler with its file and line', () => {
  const { json, run } = mapOf(`class Placed {}
    export class Mail {
      @Subscribe(Placed) confirm() {}
    }
    export function buy() { new Mail(); bus.publish(new Placed()); }`);
  expect(json()).toEqual({
    messages: [
      {
        name: 'Placed',
        kind: 'event',
        file: 'app.ts',
        line: 2,
        senders: [{ name: 'buy', file: 'app.ts', line: 6 }],
        handlers: [{ name: 'Mail.confirm', file: 'app.ts', line: 4 }],
      },
    ],
    problems: [],
  });
  expect(run('--check')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/sent by +buy +app\.ts:6\n.*Mail\.confirm +app\.ts:4\n[^]*1 message, 0 errors/),
  });
});

test("follows inheritance, aliases, re-exports and variables, and counts no other library's publish", () => {
  const { json } = mapOf(
    `import { Renamed as Alias, Listen, Base } from './barrel.js';
    class Ask extends Command<number> {}
    class Vote extends Survey<number> {}
    class Other { publish(_: object) {} }
    abstract class Listener { @Listen(Base) any() {} }
    class View extends Listener { @Handle() answer(_: Ask) { return 1; } }
    function count() { return 1; }
    export const listed = [View];
    export function viaVariable(renamed: Sender) { const event = new Alias(); renamed.enqueue(event); }
    export function viaChoice(flag: boolean) { bus.publish(flag ? new Alias() : new Base()); }
    export function foreign() { new Other().publish(new Alias()); }
    export async function asks() { await bus.request(new Ask()); await bus.collect(new Vote()); await bus.waitFor(Alias); }
    bus.subscribe(Vote, count);`,
    {
      'messages.ts': 'export class Base {} export class Placed extends Base {}',
      'barrel.ts': `export { Placed as Renamed, Base } from './messages.js'; export { Subscribe as Listen } from 'tsyringe-event-aggregator';`,
    },
  );
  expect(flows(json())).toEqual([
    'asks > Ask > View.answer',
    'viaChoice > Base > View.any',
    'viaVariable viaChoice > Placed > asks View.any',
    'asks > Vote > count',
  ]);
  expect([json().messages.map(({ kind }: any) => kind), json().problems]).toEqual([
    ['command', 'event', 'event', 'survey'],
    [],
  ]);
});

test.each([
  ['no-handler', 'error', 'Ask', 'class Ask extends Command {} bus.request(new Ask());'],
  [
    'no-handler',
    'error',
    'Ask',
    `class Ask extends Command {} bus.handle(Ask, () => {}, { channel: 'a' }); bus.request(new Ask());`,
  ],
  [
    'duplicate-handler',
    'error',
    'Ask',
    'class Ask extends Command {} class A { @Handle(Ask) a() {} } bus.register(new A()); bus.handle(Ask, () => {});',
  ],
  [
    'unused-subscriber',
    'error',
    'Ping',
    'class Ping {} export class A { @Subscribe(Ping) a() {} } bus.publish(new Ping());',
  ],
  ['never-sent', 'warning', 'Ping', 'class Ping {} bus.subscribe(Ping, () => {});'],
  ['never-heard', 'warning', 'Ping', 'class Ping {} bus.subscribe(Object, () => {}); bus.publish(new Ping());'],
  [
    'cycle',
    'warning',
    'Ping',
    'class Ping {} class Pong {} function again() { bus.publish(new Ping()); } bus.subscribe(Ping, () => bus.publish(new Pong())); bus.subscribe(Pong, () => again());',
  ],
  ['unknown-class', 'warning', '(unknown)', 'export function forward(event: object) { bus.publish(event); }'],
  ['syntax-error', 'warning', '', 'const = ;'],
])('finds %s', (code, severity, message, source) => {
  const { run } = mapOf(source);
  const { status, stdout, stderr } = run('--check', '--format', 'json');
  expect(JSON.parse(stdout).problems).toMatchObject([{ code, severity, message, file: 'app.ts', line: 2 }]);
  expect([status, stderr]).toEqual([severity === 'error' ? 1 : 0, expect.stringContaining(`app.ts:2: ${severity}: `)]);
});

test('finds no problem in remote messages, fallbacks, channels, base handlers or ignored lines', () => {
  const { json } =
    mapOf(`@Message('ask') class Remote extends Command {} @Message('told') class Told {} @Message('heard') class Heard {}
    bus.request(new Remote()); bus.publish(new Told()); bus.subscribe(Heard, () => {});
    class Ask extends Command {} class SubAsk extends Ask {}
    bus.handle(Ask, () => {}); bus.handle(Ask, () => {}, { fallback: true }); bus.handle(Ask, () => {}, { channel: ANY_CHANNEL });
    bus.request(new SubAsk(), { channel: 'a' });
    class Lonely {}
    // event-map-ignore
    bus.publish(new Lonely());
    // event-map-ignore
    for (const event of [{}]) if (event) bus.publish(event);`);
  expect(json().problems).toEqual([]);
});

test('keeps two classes of one name apart', () => {
  const other = `${HEAD}class Created {} export function other() { bus.publish(new Created()); }`;
  expect(
    flows(mapOf('class Created {} bus.subscribe(Created, function own() {});', { 'other.ts': other }).json()),
  ).toEqual(['> Created > own', 'other > Created >']);
});

test('without --check an error exits 0', () => {
  expect(mapOf('class Ask extends Command {} bus.request(new Ask());').run()).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('1 error'),
  });
});

test('names stay text in Mermaid, in HTML and on the terminal', () => {
  const { run } = mapOf('class Ping {} bus.subscribe(Ping, () => {}, { name: "</script>\\"] click `x` \\n\\x1b%%" });');
  expect(run('-f', 'mermaid').stdout).toContain('["#60;#47;script#62;#34;#93; click #96;x#96; #10;#27;#37;#37;"]');
  expect(run('-f', 'html').stdout.match(/<\/script>/g)).toHaveLength(2);
  expect(run().stdout).toContain('\\x0a\\x1b%%');
});

test('a command without a handler and an unused @Message class are listed as such, and fail no check', () => {
  const { run, json } = mapOf(`class Ask extends Command {} @Message('idle') class Idle {} class Plain {}
    @Message('refused') class Refused extends RangeError {} @Message('money') class Money {} new Money();`);
  expect(flows(json())).toEqual(['> Ask >', '> Idle >']);
  expect(run('--check')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(
      /^Ask .*\n {2}No handler in this project\n\nIdle .*\n {2}No handler in this project\n/,
    ),
  });
});

test.each([
  ['await 0; bus.publish(new Ping());', true],
  ['await 0; bus.publish(ping);', true],
  ['await 0; again();', true],
  ['await 0; emit(new Ping());', true],
  ['void bus.drain().then(() => bus.publish(new Ping()));', true],
  ['await bus.publishAsync(new Ping());', false],
  ['bus.publish(new Ping()); await 0;', false],
])('a handler that runs `%s` is a cycle; after an await: %s', (body, late) => {
  const { problems } = mapOf(`class Ping {} function again() { bus.publish(new Ping()); }
    function emit(event: object) { bus.publish(event); } emit(new Ping());
    bus.subscribe(Ping, async function poll(ping) { ${body} });`).json();
  expect(problems).toMatchObject([{ code: 'cycle', text: expect.stringContaining('Ping is in a cycle: Ping → poll') }]);
  expect(problems[0].text.includes('poll sends its own event after an await')).toBe(late);
});

test('a longer cycle does not hide a handler that sends its own event', () => {
  const { problems } = mapOf(`class A {} class B {}
    bus.subscribe(A, () => bus.publish(new B())); bus.subscribe(B, () => bus.publish(new A()));
    bus.subscribe(B, async function poll() { await 0; bus.publish(new B()); });`).json();
  expect(problems.map(({ text }: any) => text.match(/^\w|own event/g))).toEqual([['A'], ['B', 'own event']]);
});

test('a handler with a list of classes is under each, and once under a subclass', () => {
  const map = mapOf(`class A {} class B {} class SubA extends A {} const BOTH = [A, B];
    class View { @Subscribe([A, B]) listed() {} @Subscribe(BOTH, { priority: 1 }) named() {} }
    bus.subscribe([...BOTH, SubA], function spread() {});
    export function send() { new View(); bus.publish(new SubA()); bus.publish(new B()); }`).json();
  expect([flows(map), map.problems]).toEqual([
    [
      '> A > View.listed View.named spread',
      'send > B > View.listed View.named spread',
      'send > SubA > spread View.listed View.named',
    ],
    [],
  ]);
});

test('each created scope may have its own handler of a command, but not two', () => {
  const source = `class Ask extends Command {} bus.handle(Ask, function root() {});
    class Tab { private scope: EventAggregator; constructor() { this.scope = bus.createScope(); this.scope.handle(Ask, function tab() {}); } }
    class Wizard { @Handle(Ask) step() {} } bus.createScope().register(new Wizard());
    export function open() { using scope = bus.createScope(); scope.handle(Ask, function dialog() {}); scope.request(new Ask()); `;
  const map = mapOf(`${source} }`).json();
  expect([flows(map)[0], map.problems]).toEqual(['open > Ask > root tab Wizard.step dialog', []]);
  expect(map.messages[0].handlers.map(({ scoped }: any) => scoped)).toEqual([undefined, true, true, true]);
  expect(mapOf(`${source} scope.handle(Ask, () => {}); }`).json().problems).toMatchObject([
    { severity: 'error', code: 'duplicate-handler' },
  ]);
});
