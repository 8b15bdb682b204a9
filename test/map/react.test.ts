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
