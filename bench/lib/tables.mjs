// Everything that is measured, as tables. A table has:
//   id, title, unit
//   rows, columns   labels by id; the first row is the one that the others are compared with
//   measure(row, column, budget)   gives { value, checksum? } for one cell, in a process of its own
//   targets         { row, column?, against?, atMost }: a ratio to the row `against`, or else the worst value itself
//   mean            whether a geometric mean over the columns makes sense
//   absolute        whether the values are shown as they are, without ratios
import churn from '../groups/churn.mjs';
import container from '../groups/container.mjs';
import features from '../groups/features.mjs';
import memory from '../groups/memory.mjs';
import scale from '../groups/scale.mjs';
import sending from '../groups/sending.mjs';

export const tables = [...sending, ...features, ...churn, ...container, ...memory, ...scale];

export const cellId = (table, column, row) => `${table.id}/${column}/${row}`;

export const cells = tables.flatMap((table) =>
  Object.keys(table.columns).flatMap((column) =>
    Object.keys(table.rows).map((row) => ({ id: cellId(table, column, row), table, column, row })),
  ),
);
