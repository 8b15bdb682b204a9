import type { EventAggregator, Subscription } from '../index.js';
import { checkBus, checkOptions, refuse } from '../internal/checks.js';
import { isObject } from '../internal/values.js';
import type { Send } from './model.js';
import { INSPECTOR_RULES, type InspectorOptions } from './options.js';
import { mountPage } from './page/mount.js';
import { Recording } from './recording.js';

/** The recorder goes on writing to its own, and a paused page must stand still. */
const copy = (send: Send): Send => ({ ...send, calls: send.calls.map((call) => ({ ...call })) });

/**
 * Records this bus and the scopes below it from now on, and shows the inspector inside `element`, which it fills. It lives
 * in a shadow root, so that it and the page do not style each other. Unsubscribing ends the recording and removes it.
 */
export function mountInspector(bus: EventAggregator, element: Element, options?: InspectorOptions): Subscription {
  checkBus('mountInspector', bus);
  checkOptions('mountInspector', options, INSPECTOR_RULES);
  if (!isObject(element) || element.nodeType !== 1) {
    refuse('The second argument of mountInspector', element, 'an element of the page (on Node, use serveInspector)');
  }
  const recording = new Recording(bus, options);
  let unmount: (() => void) | undefined;
  const subscription = recording.recorder.subscription(() => unmount?.());
  try {
    unmount = mountPage(element, {
      changes(since) {
        const { status, sends } = recording.changes(since);
        return Promise.resolve({ status, sends: Array.from(sends, copy) });
      },
      subscriptions: () => Promise.resolve(recording.subscriptions()),
      outbox: (query) => recording.outbox(query),
    });
  } catch (error) {
    subscription.unsubscribe();
    throw error;
  }
  return subscription;
}
