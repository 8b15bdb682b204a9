import { act, render } from '@testing-library/react';
import { Component, Fragment, type ReactNode, StrictMode } from 'react';
import * as React from 'react';
import type { EventAggregator } from 'tsyringe-event-aggregator';
import { BusProvider } from 'tsyringe-event-aggregator/react';
import { rootOf } from '../support/bus.js';

export const modes = [
  ['a plain tree', Fragment],
  ['StrictMode', StrictMode],
] as const;

/** Declares tests that need Activity, which React 18 lacks. */
export const withActivity = (declare: () => void) => 'Activity' in React && declare();

/** The live subscriptions, as `Message` or `Message:channel`. */
export const live = (bus: EventAggregator) =>
  bus.inspect().subscriptions.map(({ message, channel }) => (channel === null ? message : `${message}:${channel}`));

/** A container and its bus, and `show`, which renders below their provider: first anew, then as an update. */
export function setUp(Mode: (typeof modes)[number][1] = Fragment) {
  const { container, bus } = rootOf();
  let view: ReturnType<typeof render> | undefined;
  function show(children: ReactNode, provided = container) {
    const tree = (
      <Mode>
        <BusProvider container={provided}>{children}</BusProvider>
      </Mode>
    );
    if (view) view.rerender(tree);
    else view = render(tree);
    return view;
  }
  const publish = (...args: Parameters<typeof bus.publish>) => act(() => bus.publish(...args));
  return { container, bus, show, publish, log: [] as unknown[] };
}

/** A component that suspends until `open` is called. */
export function gate() {
  let isOpen = false;
  let resolve!: () => void;
  const opened = new Promise<void>((onOpen) => (resolve = onOpen));
  function Gate() {
    if (!isOpen) throw opened;
    return null;
  }
  return { Gate, open: () => act(async () => ((isOpen = true), resolve())) };
}

/** Lets React and the microtasks finish. */
export const settle = () => act(async () => {});

/** Shows the error of what is below it, in an alert. */
export class Boundary extends Component<{ children: ReactNode }, { error?: Error }> {
  override state: { error?: Error } = {};
  static getDerivedStateFromError = (error: Error) => ({ error });
  override render() {
    return this.state.error ? <p role="alert">{String(this.state.error)}</p> : this.props.children;
  }
}

/** Makes every test of the file fail if React warns. A test that expects errors calls `silenceConsole`. */
export function forbidWarnings() {
  let warnings: unknown[];
  beforeEach(() => {
    warnings = [];
    jest.spyOn(console, 'error').mockImplementation((...args) => void warnings.push(args));
  });
  afterEach(() => expect(warnings).toEqual([]));
}
