/** @jsxImportSource preact */
import type { ComponentChildren, VNode } from 'preact';

interface TableProps {
  readonly label: string;
  /** The headings of the columns of text, and of the columns of figures after them. */
  readonly texts: readonly string[];
  readonly figures: readonly string[];
  readonly rows: readonly (readonly ComponentChildren[])[];
}

/** In a narrow window each row becomes a card, whose figures carry their headings. */
export function Table({ label, texts, figures, rows }: TableProps): VNode {
  const headings = [...texts, ...figures];
  const classOf = (column: number): string | undefined => (column < texts.length ? undefined : 'figure');
  return (
    <table aria-label={label}>
      <thead>
        <tr>
          {headings.map((heading, column) => (
            <th scope="col" class={classOf(column)}>
              {heading}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((cells) => (
          <tr>
            {cells.map((cell, column) => (
              <td class={classOf(column)} data-heading={headings[column]}>
                {cell}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
