import { createContext } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';

/** The document that shows the page, where that may not be the one that runs it. */
export const ShownIn = /* @__PURE__ */ createContext<Document | undefined>(undefined);

/** However much there is to read, reading takes at most a third of the time. */
const REST_FACTOR = 2;
const LONGEST_REST_MS = 2000;

/** Calls `read` now and then, one call at a time, unless paused or out of sight. Gives the last one's failure. */
export function usePolling<T>(
  read: () => Promise<T>,
  use: (value: T) => void,
  everyMs: number,
  paused: boolean,
): string | undefined {
  const [failure, setFailure] = useState<string>();
  const shownIn = useContext(ShownIn) ?? document;
  useEffect(() => {
    if (paused) return undefined;
    let timer: ReturnType<typeof setTimeout>;
    let live = true;
    async function poll(): Promise<void> {
      const start = performance.now();
      try {
        if (!shownIn.hidden) {
          const value = await read();
          if (!live) return;
          use(value);
          setFailure(undefined);
        }
      } catch (error) {
        if (!live) return;
        setFailure((error as Error).message);
      }
      const rest = Math.min(LONGEST_REST_MS, REST_FACTOR * (performance.now() - start));
      timer = setTimeout(() => void poll(), Math.max(everyMs, rest));
    }
    void poll();
    return () => {
      live = false;
      clearTimeout(timer);
    };
  }, [paused]);
  return failure;
}

/** The last answer of `read`. A view that opens during a pause gets one answer. */
export function useAnswer<T>(
  read: () => Promise<T>,
  everyMs: number,
  paused: boolean,
): { answer?: T; failure?: string } {
  const [answer, setAnswer] = useState<T>();
  const failure = usePolling(read, setAnswer, everyMs, paused && answer !== undefined);
  return { answer, failure };
}
