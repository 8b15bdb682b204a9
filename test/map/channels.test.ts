import { compilerOptions, HEAD, project } from '../support/map.js';

const IMPORTS = `import { useRetained } from 'tsyringe-event-aggregator/react'; class Placed {} class Rush extends Placed {} class Pay extends Command {} `;
const mapOf = (source: string) =>
  project({
    'tsconfig.json': { compilerOptions: { ...compilerOptions, lib: ['es2020'] } },
    'app.ts': IMPORTS + HEAD + source,
  });
const texts = ({ problems }: any) => problems.map(({ code, line, text }: any) => `${line} ${code}: ${text}`);

test('each handler on a channel that nothing is sent on is a warning, though another handler hears', () => {
  const map = mapOf(`function place() { bus.publish(new Placed(), { channel: 'eu' }); }
    bus.subscribe(Placed, function right() {}, { channel: 'eu' });
    bus.subscribe(Placed, function misspelt() {}, { channel: 'EU' });
    bus.subscribe(Placed, function plain() {});
    bus.subscribe(Placed, function any() {}, { channel: ANY_CHANNEL });`).json();
  const sent = `place (app.ts:2) sends it on channel "eu".`;
  expect(texts(map)).toEqual([
    `4 never-sent: Placed is never sent on channel "EU", so misspelt never hears it. ${sent}`,
    `5 never-sent: Placed is never sent without a channel, so plain never hears it. ${sent}`,
  ]);
  expect(map.messages[1].handlers.map(({ unreached }: any) => unreached)).toEqual([undefined, true, true, undefined]);
});

test('a subclass, a computed channel or another process may reach a handler', () => {
  const map = mapOf(`declare const channel: string; class Moved {} @Message('far') class Far {}
    bus.publish(new Rush(), { channel: 'eu' }); bus.subscribe(Placed, () => {}, { channel: 'eu' });
    bus.publish(new Moved(), { channel }); bus.subscribe(Moved, () => {}, { channel: 'eu' });
    bus.publish(new Far()); bus.subscribe(Far, () => {}, { channel: 'eu' });`).json();
  expect(map.problems).toEqual([]);
  expect(JSON.stringify(map)).not.toContain('unreached');
});

test('what reads an event that is never retained is a warning', () => {
  const source = (options: string) => `function place() { bus.publish(new Placed(), ${options}); }
    function Badge() { return useRetained(Placed); }
    function total() { return bus.retained(Placed); }`;
  const fix = 'never gets it. Send it with { retain: true } in place (app.ts:2).';
  expect(texts(mapOf(source('{ retain: false }')).json())).toEqual([
    `3 never-retained: Placed is never retained, so Badge ${fix}`,
    `4 never-retained: Placed is never retained, so total ${fix}`,
  ]);
  expect(texts(mapOf(source('{ retain: true }')).json())).toEqual([]);
});

test("a command's handler on another channel is named, and its arrow is broken", () => {
  const { json, run } = mapOf(`function buy() { bus.request(new Pay(), { channel: 'visa' }); }
    bus.handle(Pay, function charge() {}, { channel: 'vias' });`);
  expect(texts(json())).toEqual([
    '2 no-handler: Pay is sent by buy, but has no handler on channel "visa". ' +
      'charge (app.ts:3) handles it on channel "vias". Make the channels agree, or add a handler.',
  ]);
  expect(run('-f', 'mermaid').stdout).toContain('n0 --x n1');
  expect(run().stdout).toMatch(/handled by charge .*channel "vias", no send reaches it/);
});
