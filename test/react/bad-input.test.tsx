/** @jest-environment jsdom */
import 'reflect-metadata';
import { render, screen } from '@testing-library/react';
import type { ReactNode } from 'react';
import { injectable } from 'tsyringe';
import { EventAggregator, Handle, Subscribe } from 'tsyringe-event-aggregator';
import * as hooks from 'tsyringe-event-aggregator/react';
import { Ask, newContainer, Ping, rootOf, silenceConsole } from '../support/bus.js';
import { Boundary, live, modes, setUp } from './support.js';

const { BusProvider, useBus, useHandle, useRetained, useSubscribe, useViewModel }: any = hooks;

beforeEach(() => void silenceConsole());

function Uses({ hook }: { hook: () => unknown }) {
  hook();
  return null;
}

const alert = () => screen.getByRole('alert').textContent;
const errorOf = (children: ReactNode) => (render(<Boundary children={children} />), alert());
const reply = () => 1;

test.each(Object.keys(hooks).filter((name) => name.startsWith('use')))('%s outside a provider says so', (name) => {
  expect(errorOf(<Uses hook={() => (hooks as any)[name](Ping, reply)} />)).toBe(
    `TypeError: ${name}() found no bus: render its component inside a <BusProvider>.`,
  );
});

test('a container with no bus is told to register one', () => {
  expect(errorOf(<BusProvider container={newContainer()} />)).toContain('call registerEventAggregator(container)');
});

test("a child container gives its parent's bus", () => {
  const { container, bus, show, log } = setUp();
  show(<Uses hook={() => log.push(useBus() === bus)} />, container.createChildContainer());
  expect(log).toEqual([true]);
});

test.each([
  ['neither', () => ({})],
  ['both', () => rootOf()],
  ['a bus as its container', () => ({ container: rootOf().bus })],
])('a provider that is given %s is told what it takes', (_, props) => {
  expect(errorOf(<BusProvider {...props()} />)).toContain('takes either container={');
});

test('a provider that is given a container as its bus asks for a bus', () => {
  expect(errorOf(<BusProvider bus={rootOf().container} />)).toContain('<BusProvider bus> has no EventAggregator');
});

test('a view model below a bare bus asks for a container', () => {
  const view = <BusProvider bus={new EventAggregator()} children={<Uses hook={() => useViewModel(Ping)} />} />;
  expect(errorOf(view)).toContain('use <BusProvider container={container}>');
});

test.each([
  ['a missing handler', () => useSubscribe(Ping), /useSubscribe\(\).*a function as its handler/],
  ['a missing class', () => useSubscribe(undefined, reply), /undefined/],
  ['a missing class in a list', () => useSubscribe([Ping, undefined], reply), /undefined/],
  ['a command in useSubscribe', () => useSubscribe(Ask, reply), /Ask/],
  ['an event in useHandle', () => useHandle(Ping, reply), /Ping/],
  ['a command in useRetained', () => useRetained(Ask), /Ask/],
  ['a misspelt option of useSubscribe', () => useSubscribe(Ping, reply, { chanel: 1 }), /chanel/],
  ['a misspelt option of useRetained', () => useRetained(Ping, { chanel: 1 }), /chanel/],
  ['a misspelt option of useViewModel', () => useViewModel(Ping, { chanel: 1 }), /chanel/],
  ["useEffect's dependencies as the options", () => useSubscribe(Ping, reply, []), /takes no dependencies/],
])('%s is a TypeError, and subscribes nothing', (_, hook, text) => {
  const { bus, show } = setUp();
  show(<Boundary children={<Uses hook={hook} />} />);
  expect(alert()).toMatch(/^TypeError/);
  expect(alert()).toMatch(text);
  expect(live(bus)).toEqual([]);
});

class Listener {
  @Subscribe(Ping)
  hear() {}
}

@injectable()
class Rival {
  constructor(readonly listener: Listener) {}
  @Handle(Ask)
  answer() {
    return 2;
  }
}

describe.each(modes)('in %s', (_, Mode) => {
  test.each([
    ['hook', () => useHandle(Ask, () => 2)],
    ['view model', () => useViewModel(Rival)],
  ])('a second %s for one command fails with the fix, and the first stays', (_, hook) => {
    const { bus, show } = setUp(Mode);
    const first = <Uses key={1} hook={() => useHandle(Ask, reply)} />;
    show([first]);
    show([first, <Boundary key={2} children={<Uses hook={hook} />} />]);
    expect(alert()).toMatch(/^DuplicateHandlerError: Ask .*another channel.*move it to a parent of both/);
    expect([bus.requestSync(new Ask()), live(bus)]).toEqual([1, ['Ask']]);
    show(null);
    expect(live(bus)).toEqual([]);
  });
});
