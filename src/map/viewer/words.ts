import type { Tone } from '../../ui/index.js';
import type { GraphNode } from '../formats/graph.js';

export function kindOf({ kind, durable, description }: GraphNode): string {
  if (kind !== 'code') return kind;
  return durable ? 'durable handler' : description;
}

export function toneOf({ kind, durable }: GraphNode): Tone {
  if (kind === 'code') return durable ? 'ok' : 'plain';
  return kind === 'notice' || kind === 'unknown' ? 'event' : kind;
}

export function count(n: number, noun: string): string {
  return `${n.toLocaleString('en')} ${noun}${n === 1 ? '' : 's'}`;
}
