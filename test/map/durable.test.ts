import { compilerOptions, flows, HEAD, project } from '../support/map.js';

const IMPORTS = `import { Durable, type Outbox } from 'tsyringe-event-aggregator/durable'; declare const outbox: Outbox<unknown>; @Message('placed') class Placed {} @Message('paid') class Paid {} class Ask extends Command {} `;
const mapOf = (source: string) =>
  project({
    'tsconfig.json': { compilerOptions: { ...compilerOptions, lib: ['es2020'] } },
    'app.ts': IMPORTS + HEAD + source,
  });

test('durable handlers are shown with their names, and publishLater is a send', () => {
  const { json, run } =
    mapOf(`class Mail { @Durable([Placed, Paid], { name: 'mail.confirm', channel: 'eu' }) confirm() {} }
    outbox.subscribe(Paid, function book() {}, { name: 'books' });
    export function remind() { new Mail(); outbox.publishLater(new Paid(), { delayMs: 1, channel: 'eu' }); outbox.cancel(Paid, ''); }`);
  const map = json();
  expect([flows(map), map.problems]).toEqual([
    ['> Ask >', 'remind > Paid > Mail.confirm book', '> Placed > Mail.confirm'],
    [],
  ]);
  expect(map.messages[1]).toMatchObject({
    senders: [{ channel: '"eu"' }],
    handlers: [{ durable: 'mail.confirm', channel: '"eu"' }, { durable: 'books' }],
  });
  expect(run().stdout).toMatch(/publishLater[^]*Mail\.confirm +app\.ts:2 +durable as mail\.confirm/);
  expect(run('-f', 'mermaid').stdout).toContain('[("Mail.confirm")]');
});

test('publishEvery is a send, DeadLettered needs no sender, and a registered object is used', () => {
  const { json, run } = mapOf(`import { DeadLettered } from 'tsyringe-event-aggregator/durable';
    class Refunds { @Durable(DeadLettered, { name: 'refund' }) refund() {} } bus.register(new Refunds());
    export function start() { outbox.publishEvery(new Paid(), { id: 'nightly', cron: '0 3 * * *', channel: 'eu' }); }`);
  const map = json();
  expect([flows(map).slice(1, 3), map.problems]).toEqual([['> DeadLettered > Refunds.refund', 'start > Paid >'], []]);
  expect(run().stdout).toMatch(/DeadLettered \(event, sent by the outbox\)[^]*publishEvery, channel "eu"/);
});

test.each([
  ['two methods', `class A { @Durable(Placed, { name: 'x' }) a() {} @Durable(Paid, { name: 'x' }) b() {} } new A();`],
  [
    'a method and a function',
    `const NAME = 'x'; class A { @Durable(Placed, { name: NAME }) a() {} } new A(); outbox.subscribe(Placed, () => {}, { name: 'x' });`,
  ],
  [
    'two heirs',
    `abstract class A { @Durable(Placed, { name: 'x' }) a() {} } class B extends A {} class C extends A {} new B(); new C();`,
  ],
  [
    'a former name',
    `outbox.subscribe(Paid, () => {}, { name: 'x' }); outbox.subscribe(Paid, () => {}, { name: 'y', formerNames: ['x'] });`,
  ],
  [
    'two uses of a wrapper',
    `const Job = (type: any, name: string) => Durable(type, { name }); class A { @Job(Placed, 'x') a() {} @Job(Paid, 'x') b() {} } new A();`,
  ],
])('--check finds one durable name in %s', (_, source) => {
  expect(mapOf(source).run('--check')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(
      /app\.ts:2: error: 2 durable handlers .*named "x".*\[duplicate-durable-name\]\n\n.* 1 error/,
    ),
  });
});

test('a subclass of the event, a replaced class and computed names are no duplicates', () => {
  const map = mapOf(`@Message('rush') class Rush extends Placed {} bus.publish(new Rush());
    class A { @Durable(Placed, { name: 'x' }) a() {} } class B extends A {} export const listed = [A, B];
    declare const name: string; outbox.subscribe(Paid, () => {}, { name }); outbox.subscribe(Paid, () => {}, { name });`).json();
  expect(map.problems).toEqual([]);
});

test('a list of classes is read from a constant, a spread or a wrapper, and counts once under a subclass', () => {
  const map = mapOf(`@Message('rush') class Rush extends Placed {} const BOTH = [Placed, Paid];
    const Job = (...types: any[]) => Durable(types, { name: 'c' });
    class View { @Durable(BOTH, { name: 'a' }) named() {} @Job(Placed, Paid) wrapped() {} }
    outbox.subscribe([...BOTH, Rush], function spread() {}, { name: 'b' });
    export function send() { new View(); bus.publish(new Rush()); }`).json();
  expect([flows(map).slice(1), map.problems]).toEqual([
    [
      '> Paid > View.named View.wrapped spread',
      '> Placed > View.named View.wrapped spread',
      'send > Rush > spread View.named View.wrapped',
    ],
    [],
  ]);
});
