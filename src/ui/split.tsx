/** @jsxImportSource preact */
import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

interface SplitProps {
  readonly side: ComponentChildren;
  /** Names what `children` show in detail, or is empty. Such details start with an `h2` that can take the focus. */
  readonly picked: string;
  /** Rises whenever the user picks, also the same thing again. */
  readonly picks: number;
  /** Whether a pick takes the focus even where the list stays in view. */
  readonly focusFollows?: boolean;
  readonly children: ComponentChildren;
}

/** A list beside what is picked from it, or above it in a narrow window. The focus is always in the part that is in view. */
export function Split({ side, picked, picks, focusFollows, children }: SplitProps): VNode {
  const split = useRef<HTMLDivElement>(null);
  const before = useRef({ picked: '', picks });
  const focused = useRef<Element>(null);

  useLayoutEffect(() => {
    const last = before.current;
    before.current = { picked, picks };
    const whole = split.current!;
    const { activeElement, body } = whole.ownerDocument;
    // Whatever removed the focused element, such as Back, the keyboard goes on from what took its place.
    const isLost = focused.current?.isConnected === false && activeElement === body;
    const hasMoved = picked !== last.picked || picks !== last.picks;
    if (!isLost && !hasMoved) return;

    const [list, main] = whole.children as unknown as HTMLElement[];
    const isNarrow = main.offsetLeft === list.offsetLeft;
    // Not scrollIntoView, which would also scroll a page that this one is mounted in.
    if (isNarrow && hasMoved) whole.scrollTop = picked ? main.offsetTop - list.offsetTop : 0;
    const isLeftBehind = isNarrow && (picked ? list : main).matches(':focus-within');
    if (!isLost && !isLeftBehind && !(focusFollows && picks !== last.picks)) return;
    const target = picked || !hasMoved ? main.querySelector<HTMLElement>('h2[tabindex], [tabindex="0"]') : null;
    (target ?? list.querySelector<HTMLElement>('.list'))?.focus({ preventScroll: true });
  });

  return (
    <div class="split" ref={split} onFocusIn={({ target }) => (focused.current = target as Element)}>
      <div class="split-side">{side}</div>
      <div class="split-main">{children}</div>
    </div>
  );
}
