/** A value's place in a list. */
export interface Link<T> {
  readonly value: T;
  previous: Link<T> | undefined;
  next: Link<T> | undefined;
}

/** First in, first out, and left from anywhere in constant time. A `Set` that fills and empties is several times slower. */
export class LinkedList<T> {
  size = 0;
  first: Link<T> | undefined = undefined;
  private last: Link<T> | undefined = undefined;

  add(value: T): Link<T> {
    const link: Link<T> = { value, previous: this.last, next: undefined };
    this.size++;
    if (this.last) this.last.next = link;
    else this.first = link;
    return (this.last = link);
  }

  remove(link: Link<T>): void {
    const { previous, next } = link;
    this.size--;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    // A link that something keeps would else keep every later one alive.
    link.previous = link.next = undefined;
  }

  /** Takes the first. There must be one. */
  shift(): T {
    const { value } = this.first!;
    this.remove(this.first!);
    return value;
  }

  values(): T[] {
    const values = [];
    for (let link = this.first; link; link = link.next) values.push(link.value);
    return values;
  }
}
