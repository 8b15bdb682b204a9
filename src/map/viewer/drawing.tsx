/** @jsxImportSource preact */
import type { ComponentChildren, VNode } from 'preact';
import { useMemo, useRef } from 'preact/hooks';
import { Badge } from '../../ui/index.js';
import type { GraphNode } from '../formats/graph.js';
import { useCamera } from './camera.js';
import { BOX_HEIGHT, type Layout, type Point } from './island.js';
import { layOut } from './layout.js';
import type { Part } from './map-index.js';
import { kindOf, toneOf } from './words.js';

const MAX_LABEL = 48;
const ruler = document.createElement('canvas').getContext('2d')!;
ruler.font = '13px system-ui, sans-serif';

/** A problem shows in the text too, for those who cannot tell the colours apart. */
function labelOf({ name, severity }: GraphNode): string {
  const mark = severity ? { error: '✕ ', warning: '! ' }[severity] : '';
  return mark + (name.length > MAX_LABEL ? `${name.slice(0, MAX_LABEL - 1)}…` : name);
}

/** A line through the first and last points, whose bends are rounded. */
function curve([first, ...rest]: Point[]): string {
  const bends = rest.slice(0, -1).map(({ x, y }, at) => {
    const next = rest[at + 1];
    return at === rest.length - 2
      ? `Q${x} ${y} ${next.x} ${next.y}`
      : `Q${x} ${y} ${(x + next.x) / 2} ${(y + next.y) / 2}`;
  });
  return `M${first.x} ${first.y}${bends.join('') || `L${rest[0].x} ${rest[0].y}`}`;
}

const layouts = new WeakMap<Part, Layout>();

function layoutOf(part: Part): Layout {
  if (!layouts.has(part)) {
    const widthOf = (node: GraphNode): number => ruler.measureText(labelOf(node)).width + 28;
    layouts.set(part, layOut(part, widthOf));
  }
  return layouts.get(part)!;
}

interface DrawingProps {
  /** Names this drawing, which keeps its zoom and its place under that name. */
  readonly name: string;
  readonly part: Part;
  /** The boxes that stand out, of which the first is brought into view. */
  readonly marked: readonly number[];
  readonly mark: 'picked' | 'match';
  readonly onPick: (node: GraphNode) => void;
  /** More for the toolbar. */
  readonly children?: ComponentChildren;
}

export function Drawing({ name, part, marked, mark, onPick, children }: DrawingProps): VNode {
  const layout = layoutOf(part);
  const target = layout.boxes.find(({ node }) => node.id === marked[0]);
  const { view, zoomBy, fit, onScroll } = useCamera(name, layout, target);
  const dragged = useRef(0);
  const isMarked = new Set(marked);

  const arrows = useMemo(
    () =>
      layout.lines.map(({ edge, points }) => {
        const near = mark === 'picked' && (isMarked.has(edge.from) || isMarked.has(edge.to));
        const look = edge.broken ? 'broken' : `${edge.inherited ? 'inherited' : ''} ${near ? 'near' : ''}`;
        return <path class={`edge ${look}`} d={curve(points)} />;
      }),
    [layout],
  );

  function onPointerMove({ buttons, pointerType, movementX, movementY }: PointerEvent): void {
    if (buttons !== 1 || pointerType !== 'mouse') return;
    dragged.current += Math.hypot(movementX, movementY);
    view.current!.scrollBy(-movementX, -movementY);
  }

  function onWheel(event: WheelEvent): void {
    // A pinch on a touchpad arrives as this too.
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomBy(1.01 ** -Math.max(-25, Math.min(25, event.deltaY)));
  }

  return (
    <section class="drawing" aria-label="Graph">
      <div class="toolbar">
        <button class="button" aria-label="Zoom out" onClick={() => zoomBy(1 / 1.25)}>
          −
        </button>
        <button class="button" aria-label="Zoom in" onClick={() => zoomBy(1.25)}>
          +
        </button>
        <button class="button" onClick={fit}>
          Fit
        </button>
        {children}
        <Legend part={part} />
      </div>
      <div
        ref={view}
        class="view"
        style={{ '--drawn-height': `${layout.height + 40}px` }}
        tabIndex={0}
        role="img"
        aria-label="Who sends and who handles. The lists say the same."
        onScroll={onScroll}
        onWheel={onWheel}
        onPointerDown={() => (dragged.current = 0)}
        onPointerMove={onPointerMove}
      >
        <svg viewBox={`0 0 ${layout.width} ${layout.height}`}>
          {['arrow', 'near-arrow'].map((id) => (
            <marker
              id={id}
              viewBox="0 0 8 8"
              refX="8"
              refY="4"
              markerWidth="8"
              markerHeight="8"
              markerUnits="userSpaceOnUse"
              orient="auto"
            >
              <path d="M0 0L8 4L0 8z" />
            </marker>
          ))}
          <marker
            id="cross"
            viewBox="-1 -1 10 10"
            refX="12"
            refY="4"
            markerWidth="12"
            markerHeight="12"
            markerUnits="userSpaceOnUse"
            orient="auto"
          >
            <path d="M0 0L8 8M0 8L8 0" />
          </marker>
          <g>{arrows}</g>
          {layout.boxes.map(({ node, x, y, width }) => (
            <g
              key={node.id}
              class={`node ${node.kind} tone-${toneOf(node)} ${node.severity ?? ''} ${isMarked.has(node.id) ? mark : ''}`}
              transform={`translate(${x} ${y})`}
              onClick={({ detail }) => detail < 2 && dragged.current < 5 && onPick(node)}
            >
              <title>{[node.name, node.description, node.place, node.remark ?? ''].join('\n').trim()}</title>
              <rect
                class={node.remark ? 'unhandled' : undefined}
                x={-width / 2}
                y={-BOX_HEIGHT / 2}
                width={width}
                height={BOX_HEIGHT}
                rx={node.kind === 'code' ? 5 : BOX_HEIGHT / 2}
              />
              <text>{labelOf(node)}</text>
            </g>
          ))}
        </svg>
      </div>
    </section>
  );
}

function Legend({ part: { nodes, edges } }: { part: Part }): VNode {
  const coloured = nodes.filter((node) => toneOf(node) !== 'plain');
  const kinds = new Map(coloured.map((node) => [toneOf(node) === 'event' ? 'event' : kindOf(node), toneOf(node)]));
  return (
    <span class="legend">
      {[...kinds].map(([kind, tone]) => (
        <Badge tone={tone}>{kind}</Badge>
      ))}
      {edges.some(({ inherited }) => inherited) && <span class="muted small">Dashed arrow: through a base class</span>}
      {edges.some(({ broken }) => broken) && <span class="muted small">✕: no send reaches the handler</span>}
    </span>
  );
}
