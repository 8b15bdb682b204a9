import type { EventAggregator, MessageClass, Subscription } from '../index.js';
import { callback, checkBus, checkOptions, type Rules } from '../internal/checks.js';
import { isClass } from '../internal/values.js';
import { History } from './history.js';
import { Journal } from './journal.js';
import { Printer } from './printer.js';
import { Recorder } from './recorder.js';

/** The options of {@link trace}. */
export interface TraceOptions {
  /** Gets each line. The default is `console.log`. */
  print?(this: void, line: string): void;
  /** Prints only messages of these classes and their subclasses, with their handlers. */
  only?: readonly MessageClass[];
}

const RULES: Rules = {
  print: callback,
  only: [(value) => Array.isArray(value) && value.every(isClass), 'an array of message classes'],
};
/** How many sends back a late notice or a durable handler finds its own. */
const REMEMBERED = 1000;

/**
 * Prints each send and each call of a handler, on this bus and the scopes below it, indented under its cause and with its
 * time and outcome. It changes no delivery, and prints no payload.
 */
export function trace(bus: EventAggregator, options?: TraceOptions): Subscription {
  checkBus('trace', bus);
  checkOptions('trace', options, RULES);
  const printer = new Printer(options?.print ?? ((line) => console.log(line)), options?.only && [...options.only]);
  return new Recorder(bus, new Journal(new History(REMEMBERED), false, printer)).subscription(() => printer.close());
}
