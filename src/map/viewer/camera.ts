// Zooming and scrolling of a drawing. The browser scrolls it, so that wheels, fingers and arrow keys work as ever.
import type { RefObject } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Layout, Point } from './island.js';

/** The point of the drawing that is in the middle of the window, and how large it is shown. */
interface Shot extends Point {
  readonly zoom: number;
}

const READABLE = 0.8;
const MAX_ZOOM = 3;

/** By the key of each drawing. The last one is kept in the history too, for a reload. */
const shots = new Map<string, Shot>(history.state ? [history.state as [string, Shot]] : []);
let saving: ReturnType<typeof setTimeout> | undefined;

function remember(key: string, shot: Shot): void {
  shots.set(key, shot);
  clearTimeout(saving);
  // Browsers limit how often the history may be written.
  saving = setTimeout(() => history.replaceState([key, shot], ''), 150);
}

export interface Camera {
  readonly view: RefObject<HTMLDivElement | null>;
  readonly zoomBy: (factor: number) => void;
  readonly fit: () => void;
  readonly onScroll: () => void;
}

/** Looks at `target` when a drawing is first shown and when the target changes; else where it last looked. */
export function useCamera(key: string, { width, height, boxes }: Layout, target: Point | undefined): Camera {
  const view = useRef<HTMLDivElement>(null);
  const last = useRef({ key: '', scroll: '' });
  const scroll = (): string => `${view.current!.scrollLeft} ${view.current!.scrollTop}`;
  // With scroll bars, as they go once it fits.
  const fitting = (): number =>
    Math.min((view.current!.offsetWidth - 2) / width, (view.current!.offsetHeight - 2) / height);

  function look(shot: Shot): void {
    const element = view.current!;
    const drawing = element.firstElementChild!;
    drawing.setAttribute('width', String(width * shot.zoom));
    drawing.setAttribute('height', String(height * shot.zoom));
    element.scrollTo(shot.x * shot.zoom - element.clientWidth / 2, shot.y * shot.zoom - element.clientHeight / 2);
    last.current = { key, scroll: scroll() };
    remember(key, shot);
  }

  function seen(zoom: number): Shot {
    const { scrollLeft, scrollTop, clientWidth, clientHeight } = view.current!;
    // A drawing that is smaller than the window is in its middle.
    const x = (scrollLeft + Math.min(clientWidth, width * zoom) / 2) / zoom;
    const y = (scrollTop + Math.min(clientHeight, height * zoom) / 2) / zoom;
    return { zoom, x, y };
  }

  useLayoutEffect(() => {
    const known = shots.get(key);
    const zoom = Math.max(READABLE, known?.zoom ?? Math.min(1.1, fitting()));
    const { x, y } = target ?? boxes[0];
    if (known && (last.current.key !== key || !target)) look(known);
    else look({ x, y, zoom });
    if (!known && !target) remember(key, seen(zoom));
    history.replaceState([key, shots.get(key)], '');
  }, [key, target]);

  return {
    view,
    zoomBy(factor) {
      const shot = shots.get(key)!;
      look({ ...shot, zoom: Math.min(MAX_ZOOM, Math.max(Math.min(0.2, fitting()), shot.zoom * factor)) });
    },
    fit: () => look({ zoom: Math.min(1.1, fitting()), x: width / 2, y: height / 2 }),
    onScroll() {
      // Our own scrolling may fall short of its point, near an edge. A zoom should still close in on that point.
      if (!view.current || scroll() === last.current.scroll) return;
      last.current.scroll = '';
      remember(key, seen(shots.get(key)!.zoom));
    },
  };
}
