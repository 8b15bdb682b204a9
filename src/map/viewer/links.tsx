/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { isProblem, type Item } from './map-index.js';
import { toneOf } from './words.js';

interface LinksProps {
  readonly title: string;
  readonly links: readonly { readonly item: Item; readonly lines: readonly string[] }[];
  readonly onPick: (item: Item) => void;
  /** Stands for a list without links. Without it, such a list is left out. */
  readonly none?: string;
}

/** A short list whose rows wrap, so that nothing is cut off. It is one Tab stop. */
export function Links({ title, links, onPick, none }: LinksProps): VNode | null {
  const [cursor, setCursor] = useState(0);
  if (links.length === 0 && !none) return null;

  function onKeyDown(event: KeyboardEvent): void {
    const wanted = { ArrowDown: cursor + 1, ArrowUp: cursor - 1, Home: 0, End: links.length - 1 }[event.key];
    if (wanted === undefined) return;
    event.preventDefault();
    (event.currentTarget as HTMLElement).querySelectorAll('button')[wanted]?.focus();
  }

  return (
    <section class="links" aria-label={title} onKeyDown={onKeyDown}>
      <h3>{title}</h3>
      {links.length === 0 && <p class="muted">{none}</p>}
      {links.map(({ item, lines }, at) => (
        <button
          class={`link tone-${isProblem(item) ? item.severity : toneOf(item)}`}
          tabIndex={at === cursor ? 0 : -1}
          onFocus={() => setCursor(at)}
          onClick={({ detail }) => detail < 2 && onPick(item)}
        >
          {isProblem(item) ? `${item.severity}: ${item.text}` : item.name}
          {lines.map((line) => (
            <span class="muted small">{line}</span>
          ))}
        </button>
      ))}
    </section>
  );
}
