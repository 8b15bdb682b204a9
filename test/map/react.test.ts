import { compilerOptions, flows, HEAD, project } from '../support/map.js';

const IMPORTS = `import * as hooks from 'tsyringe-event-aggregator/react'; @Message('placed') class Placed {} @Message('paid') class Paid {} class Ask extends Command {} `;
const mapOf = (source: string) =>
  project({
    'tsconfig.json': { compilerOptions: { ...compilerOptions, lib: ['es2020'] } },
    'app.ts': IMPORTS + HEAD + source,
  });
const codes = ({ problems }: any) => problems.map(({ severity, code }: any) => `${severity} ${code}`);

test("React's hooks are handlers, and the bus of useBus sends", () => {
  const map = mapOf(`class Cart { @Subscribe(Paid) empty() {} }
    const useEvent = (type: any, handler: () => void) => hooks.useSubscribe(type, handler);
    export function Badge() {
      const bus = hooks.useBus();
      hooks.useViewModel(Cart);
      hooks.useSubscribe(Paid, () => bus.request(new Ask()));
      useEvent(Paid, function flash() {});
      return hooks.useRetained(Placed);
    }
    export function Dialog() { hooks.useHandle(Ask, function answer() {}); }`).json();
  expect([flows(map), map.problems]).toEqual([
    ['(anonymous in Badge) > Ask > answer', '> Paid > Cart.empty (anonymous in Badge) flash', '> Placed > Badge'],
    [],
  ]);
});

test.each([
  `function A() { hooks.useHandle(Ask, () => {}); } function B() { hooks.useHandle(Ask, () => {}); }`,
  `class Model { @Handle(Ask) a() {} } function A() { hooks.useViewModel(Model); } bus.handle(Ask, () => {});`,
])('components that may take turns at a command are a warning: %s', (source) => {
  expect(codes(mapOf(source).json())).toEqual(['warning duplicate-handler']);
});

describe('a hook with a declared return type', () => {
  const REACT = `declare function useCallback<T extends Function>(it: T, on: readonly unknown[]): T;
    declare function useMemo<T>(make: () => T, on: readonly unknown[]): T;
    type Ask1 = (command: Command) => unknown; interface Api { ask(command: Command): unknown }`;
  const direct = 'const ask = useAsk(); useCallback(() => ask(new Ask()), [ask]);';

  test.each([
    ['a function', '(command: Command) => void { return (it) => bus.request(it); }', direct],
    ['a named function', 'Ask1 { const send = (it: Command) => bus.request(it); return send; }', direct],
    ['useCallback', 'Ask1 { return useCallback((it: Command) => bus.request(it), []); }', direct],
    ['a bound method', 'Ask1 { return bus.request.bind(bus); }', direct],
    ['an object', 'Api { return { ask(it) { return bus.request(it); } }; }', 'useAsk().ask(new Ask());'],
    [
      'useMemo',
      'Api { return useMemo(() => ({ ask: (it: Command) => bus.request(it) }), []); }',
      'const { ask: renamed } = useAsk(); renamed(new Ask());',
    ],
  ])('is followed through %s, so the check finds a missing handler', (_, hook, use) => {
    const map = mapOf(`${REACT} function useAsk(): ${hook} export function Button() { ${use} }`).json();
    expect([flows(map)[0], codes(map)]).toEqual(['Button > Ask >', ['error no-handler']]);
  });

  test('is marked as unknown where its function is handed to code that the map cannot follow', () => {
    const map = mapOf(`${REACT} function useAsk(): Ask1 { return (it) => bus.request(it); }
      declare function later(ask: Ask1): void; bus.handle(Ask, () => {});
      export function Button() { const ask = useAsk(); ask(new Ask()); later(ask); }`).json();
    expect(codes(map)).toEqual(['warning unknown-class']);
  });
});

test('components inside memo() and forwardRef() have their own names', () => {
  const map = mapOf(`declare function memo<T>(it: T): T; declare function forwardRef<T>(it: T): T;
    export const Buy = memo(() => bus.publish(new Placed()));
    export const Repeat = memo(forwardRef(() => { const all = [1].map(() => bus.publish(new Placed())); }));`).json();
  expect(flows(map)).toContain('Buy Repeat > Placed >');
});
