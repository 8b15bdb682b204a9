/** @jsxImportSource preact */
import type { ComponentChildren, RefObject, VNode } from 'preact';
import { useId, useImperativeHandle, useLayoutEffect, useRef, useState } from 'preact/hooks';

type Key = string | number;

export interface ListHandle {
  focusFirst(): void;
  pickFirst(): void;
}

interface ListProps<T> {
  readonly label: string;
  readonly items: readonly T[];
  readonly keyOf: (item: T) => Key;
  /** In px. Rows are equally high, so that only those in view need to exist. */
  readonly rowHeight: number;
  readonly row: (item: T) => ComponentChildren;
  readonly selected?: Key;
  readonly onPick: (item: T) => void;
  /** Shown in place of a list without items. */
  readonly empty?: ComponentChildren;
  /** When this changes, as a search does, the list starts from its top. */
  readonly query?: string;
  readonly handle?: RefObject<ListHandle | null>;
}

/** Rows drawn beyond each edge, so that scrolling shows no gap. */
const SPARE_ROWS = 8;

/** A list of any length that is one Tab stop. The arrow keys move a cursor, and Enter, Space or a click picks. */
export function List<T>(props: ListProps<T>): VNode {
  const { label, items, keyOf, rowHeight, row, selected, onPick, empty, query, handle } = props;
  const id = useId();
  const box = useRef<HTMLDivElement>(null);
  const [top, setTop] = useState(0);
  const [height, setHeight] = useState(0);
  const [cursorKey, setCursorKey] = useState(selected);
  const before = useRef({ items, query });

  const indexOf = (key: Key | undefined): number =>
    key === undefined ? -1 : items.findIndex((item) => keyOf(item) === key);
  // Whatever scrolls or filters the list, the cursor is on a row that is in view, so Enter opens what the user sees.
  const firstInView = Math.round(top / rowHeight);
  const lastInView = Math.max(firstInView, Math.round((top + height) / rowHeight) - 1);
  const cursor = Math.min(Math.max(indexOf(cursorKey), firstInView), lastInView, items.length - 1);
  const hasKeyboard = (): boolean => box.current!.matches(':focus-visible');

  function scrollTo(offset: number): void {
    box.current!.scrollTop = offset;
    setTop(box.current!.scrollTop);
  }

  /** Scrolls to `offset`, or as near to it as leaves this row in view. */
  function reveal(index: number, offset = box.current!.scrollTop): void {
    scrollTo(Math.min(index * rowHeight, Math.max(offset, (index + 1) * rowHeight - box.current!.clientHeight)));
  }

  function moveTo(wanted: number): void {
    if (items.length === 0) return;
    const index = Math.min(items.length - 1, Math.max(0, wanted));
    setCursorKey(keyOf(items[index]));
    reveal(index);
  }

  function pick(index: number): void {
    if (items.length === 0) return;
    setCursorKey(keyOf(items[index]));
    onPick(items[index]);
  }

  function onKeyDown(event: KeyboardEvent): void {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const page = Math.max(1, Math.floor(height / rowHeight) - 1);
    const all = items.length;
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: all, Home: -all }[event.key];
    if (step === undefined && event.key !== 'Enter' && event.key !== ' ') return;
    event.preventDefault();
    // The page around the list may have been scrolled too.
    box.current!.scrollIntoView({ block: 'nearest' });
    if (step === undefined) pick(cursor);
    else moveTo(cursor + step);
  }

  useImperativeHandle(handle ?? null, () => ({
    focusFirst() {
      box.current!.focus();
      moveTo(0);
    },
    pickFirst: () => pick(0),
  }));

  useLayoutEffect(() => {
    const element = box.current!;
    const observer = new ResizeObserver(() => setHeight(element.clientHeight));
    observer.observe(element);
    setHeight(element.clientHeight);
    return () => observer.disconnect();
  }, []);

  // Rows that arrive above push away neither the keyboard's row nor what is being read. Otherwise the newest are shown.
  useLayoutEffect(() => {
    const last = before.current;
    before.current = { items, query };
    if (last.query !== query) {
      setCursorKey(undefined);
      return scrollTo(0);
    }
    const { scrollTop } = box.current!;
    const held = hasKeyboard() ? last.items.findIndex((item) => keyOf(item) === cursorKey) : -1;
    const isHeld = held >= firstInView && held <= lastInView;
    const was = isHeld ? held : Math.floor(scrollTop / rowHeight);
    const is = (isHeld || scrollTop > 0) && was < last.items.length ? indexOf(keyOf(last.items[was])) : -1;
    if (is < 0 || is === was) return;
    const offset = scrollTop + (is - was) * rowHeight;
    if (isHeld) reveal(is, offset);
    else scrollTo(offset);
  }, [items, query]);

  // A selection made elsewhere comes into view. One made here stays under the pointer, for a double click.
  useLayoutEffect(() => {
    const index = indexOf(selected);
    if (index >= 0 && (selected !== cursorKey || height === 0)) moveTo(index);
  }, [selected]);

  const first = Math.max(0, Math.floor(top / rowHeight) - SPARE_ROWS);
  const shown = items.slice(first, Math.ceil((top + height) / rowHeight) + SPARE_ROWS);
  const filled = items.length > 0;
  return (
    <div
      ref={box}
      class="list"
      role={filled ? 'listbox' : 'group'}
      aria-label={label}
      aria-activedescendant={filled ? `${id}-${cursor}` : undefined}
      tabIndex={filled ? 0 : -1}
      onScroll={(event) => setTop(event.currentTarget.scrollTop)}
      onFocus={() => filled && setCursorKey(keyOf(items[cursor]))}
      onKeyDown={filled ? onKeyDown : undefined}
    >
      <div role="none" style={{ height: `${items.length * rowHeight}px` }}>
        {shown.map((item, offset) => {
          const index = first + offset;
          return (
            <div
              key={keyOf(item)}
              id={`${id}-${index}`}
              class={index === cursor ? 'row cursor' : 'row'}
              role="option"
              aria-selected={keyOf(item) === selected}
              aria-posinset={index + 1}
              aria-setsize={items.length}
              style={{ top: `${index * rowHeight}px`, height: `${rowHeight}px` }}
              // The second click of a double click may land on a row that has moved under the pointer.
              onClick={(event) => event.detail < 2 && pick(index)}
            >
              {row(item)}
            </div>
          );
        })}
      </div>
      {!filled && empty}
    </div>
  );
}
