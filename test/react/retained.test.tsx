/** @jest-environment jsdom */
import { act } from '@testing-library/react';
import { startTransition, useEffect, useLayoutEffect } from 'react';
import { useRetained } from 'tsyringe-event-aggregator/react';
import { LoudPing, Ping, Pong, rootOf, scopeOf } from '../support/bus.js';
import { forbidWarnings, live, modes, setUp } from './support.js';

forbidWarnings();

const retain = true;
const text = () => document.body.textContent;

function Last({ type = Ping, channel, onRender }: any) {
  onRender?.();
  return <>{useRetained<Ping>(type, { channel })?.n ?? '-'}</>;
}

describe.each(modes)('in %s', (_, Mode) => {
  test('it gives the retained event at once, and follows it until it is cleared', () => {
    const { bus, show, publish } = setUp(Mode);
    publish(new Ping(1), { retain });
    show(<Last />);
    const seen = [text()];
    for (const step of [
      () => bus.publish(new LoudPing(2), { retain }),
      () => bus.publish(new Ping(3)),
      () => bus.clearRetained(LoudPing),
      () => bus.clearRetained(),
    ]) {
      act(step);
      seen.push(text());
    }
    expect([seen.join(''), live(bus)]).toEqual(['1221-', []]);
  });

  test('it follows a changed class, channel and provider', () => {
    const { show, publish } = setUp(Mode);
    const other = rootOf();
    publish(new Ping(1), { retain });
    publish(new Pong(2), { retain });
    publish(new Ping(3), { retain, channel: 'a' });
    const seen = [<Last />, <Last type={Pong} />, <Last channel="a" />].map((view) => (show(view), text()));
    show(<Last />, other.container);
    seen.push(text());
    act(() => other.bus.publish(new Ping(4), { retain }));
    expect(seen.join('') + text()).toBe('123-4');
  });

  test("a scope's view follows its parent's broadcast, until the scope is disposed", () => {
    const { container, show, publish } = setUp(Mode);
    const scope = scopeOf(container);
    show(<Last />, scope.container);
    publish(new Ping(1), { retain, broadcast: true });
    expect(text()).toBe('1');
    act(() => scope.bus.dispose());
    expect(text()).toBe('-');
  });

  test('an event that is retained between the render and the effects is not missed', () => {
    const { bus, show } = setUp(Mode);
    function Publishes() {
      useEffect(() => bus.publish(new Ping(1), { retain }), []);
      return null;
    }
    show([<Publishes key={1} />, <Last key={2} />]);
    expect(text()).toBe('1');
  });

  test('an event renders only the components whose value it changes', () => {
    const { show, publish, log } = setUp(Mode);
    show(['a', 'b', 'c'].map((name) => <Last key={name} channel={name} onRender={() => log.push(name)} />));
    log.length = 0;
    publish(new Ping(1), { retain, channel: 'b' });
    publish(new Pong(1), { retain, channel: 'c' });
    expect([text(), new Set(log)]).toEqual(['-1-', new Set('b')]);
  });

  test('an event in the middle of a concurrent render never shows two values', async () => {
    const { bus, show, publish, log } = setUp(Mode);
    function Interrupts() {
      // As a message from outside would, while React has yielded.
      if (bus.retained(Ping)!.n === 1) bus.publish(new Ping(2), { retain });
      useLayoutEffect(() => void log.push(text()));
      return null;
    }
    publish(new Ping(1), { retain });
    show(null);
    await act(async () =>
      startTransition(() => void show([<Last key={1} />, <Interrupts key={2} />, <Last key={3} />])),
    );
    expect(new Set(log)).toEqual(new Set(['22']));
  });
});
