// Once a wrapper's calls are on the map, the send or subscription inside it says nothing more. Whether all of its calls
// are is known only when every project has been read, so what stands inside a wrapper waits here until then.
import type { Endpoint } from './facts.js';

export interface WrapperId {
  readonly key: string;
  /** Missing if it may be called without being named: a callback or a constructor. */
  readonly name: string | undefined;
}

interface Waiting {
  readonly call: string;
  readonly wrapper: WrapperId | undefined;
  /** `idle` says that nothing calls the wrapper. */
  readonly add: (more: Pick<Endpoint, 'idle'>) => void;
}

export class WrapperLog {
  /** The keys of the wrappers that were followed, and of the calls that led there. */
  readonly followed = new Set<string>();
  /** The keys of the calls that made the decorator of a member. */
  readonly applied = new Set<string>();
  /** The keys of the functions that are handed to other code, which may call them with anything. */
  readonly handedOn = new Set<string>();
  /** The names in calls whose code was not found. */
  readonly unresolved = new Set<string>();
  /** Each call of one of the project's functions. */
  readonly calls: { readonly call: string; readonly callee: string }[] = [];
  readonly waiting: Waiting[] = [];

  /** Adds to the facts whatever its wrapper's calls do not replace. */
  settle(): void {
    const { followed, applied } = this;
    const missed = this.calls.filter(({ call }) => !followed.has(call)).map(({ callee }) => callee);
    const open = new Set([...this.handedOn, ...missed]);
    for (const { call, wrapper, add } of this.waiting) {
      if (!wrapper) {
        if (!applied.has(call)) add({});
      } else if (open.has(wrapper.key) || this.unresolved.has(wrapper.name!)) {
        add({});
      } else if (!followed.has(wrapper.key)) {
        add({ idle: wrapper.name !== undefined });
      }
    }
  }
}
