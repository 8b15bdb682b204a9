// Node 20 takes as long to make and watch an AbortSignal as to carry a command to a thread and back.

type Listener = (event: { target: LightSignal }) => void;

/** As much of an `AbortSignal` as the bus and this package's transports use. Anybody else gets a real one. */
export class LightSignal {
  aborted = false;
  reason: unknown;
  private listeners: Listener[] = [];

  /** For the bus, and for a `request` in {@link takesLightSignal}. */
  get light(): AbortSignal {
    return this as unknown as AbortSignal;
  }

  toReal(): AbortSignal {
    if (this.aborted) return AbortSignal.abort(this.reason);
    const controller = new AbortController();
    this.listeners.push(() => controller.abort(this.reason));
    return controller.signal;
  }

  abort(reason: unknown): void {
    if (this.aborted) return;
    [this.aborted, this.reason] = [true, reason];
    for (const listener of this.listeners) listener({ target: this });
  }

  addEventListener(_: 'abort', listener: Listener): void {
    this.listeners.push(listener);
  }

  removeEventListener(_: 'abort', listener: Listener): void {
    this.listeners = this.listeners.filter((each) => each !== listener);
  }
}

/** The `request` functions of this package's endpoints. A transport that wraps one has a function of its own. */
export const takesLightSignal = new WeakSet<object>();
