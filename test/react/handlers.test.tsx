/** @jest-environment jsdom */
import { act, screen } from '@testing-library/react';
import {
  Activity,
  type ReactNode,
  startTransition,
  Suspense,
  useEffect,
  useLayoutEffect,
  useState,
  version,
} from 'react';
import { HandlerFailed, NoHandlerError } from 'tsyringe-event-aggregator';
import { BusProvider, useBus, useHandle, useSubscribe } from 'tsyringe-event-aggregator/react';
import { Ask, fail, heard, Ping, Poll, Pong, rootOf } from '../support/bus.js';
import { forbidWarnings, gate, live, modes, setUp, withActivity } from './support.js';

forbidWarnings();

function Hears({ type = Ping, on = () => {}, children, ...options }: any): ReactNode {
  useSubscribe(type, on, options);
  return children;
}

function Answers({ reply, children, ...options }: any): ReactNode {
  useHandle(Ask, () => reply, options);
  return children;
}

function OnMount({ run }: { run: () => unknown }) {
  useEffect(() => void run(), []);
  return null;
}

test('the run uses the React that it names', () => {
  expect(parseInt(version)).toBe((globalThis as any).REACT_MAJOR ?? 19);
});

describe.each(modes)('in %s', (_, Mode) => {
  test('a component has one subscription while it is mounted, and none after', () => {
    const { bus, show, publish, log } = setUp(Mode);
    show(<Hears on={({ n }: Ping, { id }: any) => log.push([n, id])} />);
    publish(new Ping(1), { id: 'a' });
    expect(live(bus)).toEqual(['Ping']);
    show(null);
    publish(new Ping(2));
    expect([log, live(bus)]).toEqual([[[1, 'a']], []]);
  });

  test('a command and a survey get the replies of the newest render', async () => {
    const { bus, show } = setUp(Mode);
    for (const reply of [1, 2]) {
      show(<Answers reply={reply} children={<Hears type={Poll} on={() => reply} />} />);
      expect([await bus.request(new Ask()), await bus.collect(new Poll())]).toEqual([reply, [reply]]);
    }
    show(null);
    await expect(bus.request(new Ask())).rejects.toThrow(NoHandlerError);
  });

  test('a new handler, filter or list of the same classes does not subscribe again', () => {
    const { bus, show, publish, log } = setUp(Mode);
    const view = (n: number) => (
      <Hears type={[Ping, Pong]} on={() => log.push(n)} filter={(event: Ping) => event.n === n} priority={1} />
    );
    show(view(1));
    bus.whileSubscribed(Ping, () => () => log.push('ended'));
    show(view(2));
    for (const event of [new Ping(1), new Ping(2), new Pong(2)]) publish(event);
    expect(log).toEqual([2, 2]);
  });

  test.each([
    ['class', { type: Pong }, [{ message: 'Pong' }]],
    ['list of classes', { type: [Ping, Pong] }, [{ message: 'Ping' }, { message: 'Pong' }]],
    ['channel', { channel: 7 }, [{ channel: 7 }]],
    ['priority', { priority: 3 }, [{ priority: 3 }]],
    ['signal', { signal: AbortSignal.abort() }, []],
  ])('a changed %s subscribes again', (_, props, expected) => {
    const { bus, show } = setUp(Mode);
    show(<Hears />);
    show(<Hears {...props} />);
    expect(bus.inspect().subscriptions).toMatchObject(expected);
    show(<Hears />);
    expect(live(bus)).toEqual(['Ping']);
  });

  test('two channels that print alike are still two', () => {
    const { show, publish, log } = setUp(Mode);
    for (const channel of [1, '1', Symbol('a'), Symbol('a')]) {
      show(<Hears channel={channel} on={() => log.push(channel)} />);
      publish(new Ping(), { channel });
    }
    expect(log).toHaveLength(4);
  });

  test('a changed provider moves every subscription to its bus', () => {
    const { bus, show } = setUp(Mode);
    const other = rootOf();
    const view = <Answers children={<Hears />} />;
    show(view);
    show(view, other.container);
    expect([live(bus), live(other.bus)]).toEqual([[], ['Ping', 'Ask']]);
  });

  test('the nearest provider counts, and may give a bare scope', () => {
    const { bus, show, publish, log } = setUp(Mode);
    const scope = bus.createScope();
    function Inner() {
      expect(useBus()).toBe(scope);
      return <Hears on={({ n }: Ping) => log.push(n)} />;
    }
    show(<BusProvider bus={scope} children={<Inner />} />);
    publish(new Ping(1));
    scope.publish(new Ping(2));
    expect(log).toEqual([2]);
  });

  test('a parent hears and answers each thing that its child sends on mount', () => {
    const { bus, show, log } = setUp(Mode);
    const send = () => (bus.publish(new Ping()), log.push(bus.requestSync(new Ask())));
    show(
      <Hears on={() => log.push('heard')}>
        <Answers reply={7} children={<OnMount run={send} />} />
      </Hears>,
    );
    expect(log.join()).toMatch(/^heard,7(,heard,7)?$/);
  });

  test('a removed component hears nothing from the commit that removes it', () => {
    const { bus, show, log } = setUp(Mode);
    function Next() {
      useLayoutEffect(() => bus.publish(new Ping()), []);
      return null;
    }
    show(<Hears on={() => log.push('heard')} />);
    show(<Next />);
    expect(log).toEqual([]);
  });

  test('one commit may replace the handler of a command', () => {
    const { bus, show } = setUp(Mode);
    show(<Answers key="a" reply={1} />);
    show(<Answers key="b" reply={2} />);
    expect([bus.requestSync(new Ask()), live(bus)]).toEqual([2, ['Ask']]);
  });

  test.each([{ replay: true }, { replay: true, once: true }])('%j gives a retained event once', (options) => {
    const { bus, show, publish } = setUp(Mode);
    function Counter() {
      const [count, setCount] = useState(0);
      useSubscribe(Ping, () => setCount((before) => before + 1), options);
      return <output>{count}</output>;
    }
    const event = new Ping();
    publish(event, { retain: true });
    show(<Counter />);
    expect(screen.getByRole('status').textContent).toBe('1');
    publish(event);
    expect([screen.getByRole('status').textContent, live(bus)]).toEqual(options.once ? ['1', []] : ['2', ['Ping']]);
  });

  test('a render that suspends subscribes nothing, whether it is thrown away or not', async () => {
    const { bus, show } = setUp(Mode);
    const { Gate, open } = gate();
    const view = <Suspense children={<Answers children={<Hears children={<Gate />} />} />} />;
    show(view);
    expect(live(bus)).toEqual([]);
    show(null);
    expect(live(bus)).toEqual([]);
    show(view);
    await open();
    expect(live(bus)).toEqual(['Ping', 'Ask']);
  });

  test('the handler and channel of a transition count only once it commits', async () => {
    const { bus, show, publish, log } = setUp(Mode);
    const { Gate, open } = gate();
    const view = (name: string, children?: ReactNode) => (
      <Suspense>
        <Hears on={() => log.push(name)} />
        <Answers channel={name} children={children} />
      </Suspense>
    );
    show(view('old'));
    await act(async () => startTransition(() => void show(view('new', <Gate />))));
    publish(new Ping());
    expect(live(bus)).toEqual(['Ping', 'Ask:old']);
    await open();
    publish(new Ping());
    expect([log, live(bus)]).toEqual([
      ['old', 'new'],
      ['Ping', 'Ask:new'],
    ]);
  });

  test('a mounted component misses nothing while a fallback hides it', async () => {
    const { bus, show, publish, log } = setUp(Mode);
    const { Gate, open } = gate();
    const view = (children?: ReactNode) => (
      <Suspense fallback="Loading" children={<Hears on={({ n }: Ping) => log.push(n)} children={children} />} />
    );
    show(view());
    show(view(<Gate />));
    screen.getByText('Loading');
    publish(new Ping(1));
    await open();
    publish(new Ping(2));
    expect([log, live(bus)]).toEqual([[1, 2], ['Ping']]);
  });

  test('a component that is removed behind a fallback hands its command over in time', () => {
    const { bus, show, log } = setUp(Mode);
    const { Gate } = gate();
    show(<Suspense children={<Answers reply={1} />} />);
    show(<Suspense children={<Answers reply={1} children={<Gate />} />} />);
    show(<Answers reply={2} children={<OnMount run={() => log.push(bus.requestSync(new Ask()))} />} />);
    expect([new Set(log), live(bus)]).toEqual([new Set([2]), ['Ask']]);
  });

  withActivity(() =>
    test('of several activities only the visible one is subscribed', () => {
      const { bus, show } = setUp(Mode);
      for (const visible of [1, 2, 1, 0]) {
        show(
          [1, 2].map((tab) => (
            <Activity key={tab} mode={tab === visible ? 'visible' : 'hidden'} children={<Answers reply={tab} />} />
          )),
        );
        expect(live(bus).map(() => bus.requestSync(new Ask()))).toEqual(visible ? [visible] : []);
      }
    }),
  );

  test('a handler that throws or rejects is a HandlerFailed, and unmounts nothing', async () => {
    const { bus, show, publish } = setUp(Mode);
    const failures = heard(bus, HandlerFailed);
    const error = new Error('broken');
    const save = () => Promise.reject(error);
    show(<Hears on={save} children={<Hears on={fail(error)} name="Badge" children="Still here" />} />);
    publish(new Ping());
    await bus.drain();
    expect(failures).toMatchObject([
      { handler: 'Badge', error },
      { handler: 'save', error },
    ]);
    screen.getByText('Still here');
    expect(live(bus)).toEqual(['HandlerFailed', 'Ping', 'Ping']);
  });

  test('a debounced call that is waiting at the unmount never runs', async () => {
    const { bus, show, publish, log } = setUp(Mode);
    show(<Hears on={() => log.push('ran')} debounceMs={1} />);
    publish(new Ping());
    await bus.drain();
    publish(new Ping());
    show(null);
    await bus.drain();
    expect(log).toEqual(['ran']);
  });
});

withActivity(() =>
  test('a replay that a schedule puts off is heard once, however often its Activity is shown', () => {
    const { bus, show, log } = setUp();
    const runs: (() => void)[] = [];
    const on = ({ n }: Ping) => log.push(n);
    bus.publish(new Ping(1), { retain: true });
    for (const mode of ['visible', 'hidden', 'visible', 'hidden', 'visible'] as const) {
      show(<Activity mode={mode} children={<Hears on={on} replay schedule={({ run }: any) => runs.push(run)} />} />);
      for (const run of runs.splice(0)) run();
    }
    expect(log).toEqual([1]);
  }),
);
