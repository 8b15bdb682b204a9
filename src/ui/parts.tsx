/** @jsxImportSource preact */
import type { ComponentChildren, VNode } from 'preact';

/** A colour with a meaning. The class `tone-${tone}` gives it to any element as `var(--tone)`. */
export type Tone = 'plain' | 'event' | 'command' | 'survey' | 'ok' | 'warning' | 'error';

/** The root of a page. It fills its parent, whose width decides whether the layout is narrow. */
export function Page(props: { title: string; header?: ComponentChildren; children: ComponentChildren }): VNode {
  return (
    <div class="ui">
      <header class="toolbar">
        <h1>{props.title}</h1>
        {props.header}
      </header>
      {props.children}
    </div>
  );
}

export function Badge({ tone = 'plain', children }: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge tone-${tone}`}>{children}</span>;
}

/** Stands where there is nothing to show, and says what to do about it. */
export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty" role="status">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}
