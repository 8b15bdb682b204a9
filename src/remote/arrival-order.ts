/** Keeps each sender's arrivals in order, while the async schema of an earlier one runs. The schemas run side by side. */
export class ArrivalOrder {
  /** For each sender that has arrivals waiting, what resolves when the last has had its turn. */
  private lines: Map<string, Promise<void>> | undefined;

  /** Gives a promise only if the arrival must wait. The caller awaits it at once, and then starts the arrival. */
  inTurn<T>(sender: string, unpacked: T | Promise<T>): T | Promise<T> {
    const earlier = this.lines?.get(sender);
    if (!earlier && !(unpacked instanceof Promise)) return unpacked;
    const lines = (this.lines ??= new Map<string, Promise<void>>());
    const turn = Promise.allSettled([earlier, unpacked]).then(() => unpacked);
    const leave = (): void => void (lines.get(sender) === last && lines.delete(sender));
    const last = turn.then(leave, leave);
    lines.set(sender, last);
    return turn;
  }
}
