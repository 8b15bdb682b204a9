/** @jsxImportSource preact */
import type { ComponentChildren, VNode } from 'preact';

export interface Column<T> {
  readonly heading: string;
  /** What it sorts by: a text from A, or a figure from the greatest. A figure that is not known is -1. */
  readonly value: (row: T) => string | number;
  readonly cell: (row: T) => ComponentChildren;
}

interface TableProps<T> {
  readonly label: string;
  readonly columns: readonly Column<T>[];
  readonly rows: readonly T[];
  /** How many of the rows are drawn, once they are sorted. */
  readonly length?: number;
  /** A heading, after a `-` for the reverse order. Rows that tie keep their order. */
  readonly sort: string;
  readonly onSort: (sort: string) => void;
}

/** It needs a row. In a narrow window each row becomes a card, whose figures carry their headings. */
export function Table<T>({ label, columns, rows, length, sort, onSort }: TableProps<T>): VNode {
  const isFigure = ({ value }: Column<T>): boolean => typeof value(rows[0]) === 'number';
  const classOf = (column: Column<T>): string | undefined => (isFigure(column) ? 'figure' : undefined);
  const isReversed = sort.startsWith('-');
  const by = columns.find(({ heading }) => heading === sort.replace(/^-/, '')) ?? columns[0];
  const isRising = isFigure(by) === isReversed;
  function compare(a: T, b: T): number {
    const [x, y] = [by.value(a), by.value(b)];
    return (isRising ? 1 : -1) * (typeof x === 'string' ? x.localeCompare(y as string) : x - (y as number));
  }
  return (
    <table aria-label={label}>
      <thead>
        <tr>
          {columns.map((column) => (
            <th
              scope="col"
              class={classOf(column)}
              aria-sort={column !== by ? undefined : isRising ? 'ascending' : 'descending'}
            >
              <button type="button" onClick={() => onSort((column === by && !isReversed ? '-' : '') + column.heading)}>
                {column.heading}
              </button>
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows
          .toSorted(compare)
          .slice(0, length)
          .map((row) => (
            <tr>
              {columns.map((column) => (
                <td class={classOf(column)} data-heading={column.heading}>
                  {column.cell(row)}
                </td>
              ))}
            </tr>
          ))}
      </tbody>
    </table>
  );
}
