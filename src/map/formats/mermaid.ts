import type { EventMap } from '../analysis/model.js';
import { type GraphNode, toGraph } from './graph.js';

const SHAPES: Record<GraphNode['kind'], [string, string]> = {
  code: ['[', ']'],
  event: ['([', '])'],
  notice: ['([', '])'],
  unknown: ['([', '])'],
  command: ['{{', '}}'],
  survey: ['[/', '/]'],
};

const DURABLE = ['[(', ')]'];

const STYLES = {
  event: 'fill:#dbeafe,stroke:#2563eb,color:#172554',
  command: 'fill:#ede9fe,stroke:#7c3aed,color:#2e1065',
  survey: 'fill:#ccfbf1,stroke:#0d9488,color:#042f2e',
  warning: 'stroke:#d97706,stroke-width:3px',
  error: 'stroke:#dc2626,stroke-width:3px',
};

/** Mermaid reads HTML, Markdown and directives inside quotes too, so all but the plainest characters become codes. */
function quote(text: string): string {
  return `"${text.replace(/[^\p{L}\p{N} .,()]/gu, (character) => `#${character.codePointAt(0)};`)}"`;
}

/** Has no paths or lines, so a diagram in a document changes only when the flow does. */
export function toMermaid(map: EventMap): string {
  const { nodes, edges } = toGraph(map);
  const boxes = nodes.map(
    ({ id, kind, name, durable }) => `n${id}${(durable ? DURABLE : SHAPES[kind]).join(quote(name))}`,
  );
  const arrows = edges.map(
    ({ from, to, inherited, broken }) => `n${from} ${inherited ? '-.-' : '--'}${broken ? 'x' : '>'} n${to}`,
  );
  const classes = Object.entries(STYLES).flatMap(([name, style]) => {
    const ids = nodes.filter(({ kind, severity }) => kind === name || severity === name).map(({ id }) => `n${id}`);
    return ids.length > 0 ? [`classDef ${name} ${style}`, `class ${ids.join(',')} ${name}`] : [];
  });
  return `${['flowchart LR', ...boxes, ...arrows, ...classes].join('\n  ')}\n`;
}
