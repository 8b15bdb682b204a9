/** @jsxImportSource preact */
import type { ComponentChildren, VNode } from 'preact';
import { Badge, type Tone } from './parts.js';

interface TabsProps<Id extends string> {
  readonly label: string;
  readonly tabs: readonly { id: Id; title: string; count?: number; tone?: Tone }[];
  readonly selected: Id;
  readonly onSelect: (id: Id) => void;
  /** The selected tab's content. */
  readonly children: ComponentChildren;
}

/** One Tab stop, within which the arrow keys move. */
export function Tabs<Id extends string>({ label, tabs, selected, onSelect, children }: TabsProps<Id>): VNode {
  const at = tabs.findIndex(({ id }) => id === selected);

  function onKeyDown(event: KeyboardEvent): void {
    const wanted = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: -1 }[event.key];
    if (wanted === undefined) return;
    event.preventDefault();
    const next = (wanted + tabs.length) % tabs.length;
    onSelect(tabs[next].id);
    (event.currentTarget as HTMLElement).querySelectorAll('button')[next].focus();
  }

  return (
    <>
      <div class="tabs" role="tablist" aria-label={label} onKeyDown={onKeyDown}>
        {tabs.map(({ id, title, count, tone }) => (
          <button
            key={id}
            type="button"
            role="tab"
            aria-selected={id === selected}
            tabIndex={id === selected ? 0 : -1}
            onClick={() => onSelect(id)}
          >
            {title}
            {count !== undefined && <Badge tone={tone}>{count.toLocaleString('en')}</Badge>}
          </button>
        ))}
      </div>
      <div class="tab-panel" role="tabpanel" aria-label={tabs[at]?.title}>
        {children}
      </div>
    </>
  );
}
