import { createContext } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';

/** The document that shows the page, where that may not be the one that runs it. */
export const ShownIn = /* @__PURE__ */ createContext<Document | undefined>(undefined);

/** However much there is to read, reading takes at most a third of the time. */
const REST_FACTOR = 2;
const LONGEST_REST_MS = 2000;
const LATE_MS = 4000;
const BUSY = 'The application does not answer. It may be busy, or held by a debugger.';

export interface Polling {
  readonly everyMs: number;
  readonly paused: boolean;
  /** When this changes, it reads at once. */
  readonly question?: string;
}

/** Calls `read` now and then, one call at a time, unless paused or out of sight. Says why its answers are old, if they are. */
export function usePolling<T>(read: () => Promise<T>, use: (value: T) => void, polling: Polling): string | undefined {
  const { everyMs, paused, question } = polling;
  const [failure, setFailure] = useState<string>();
  const shownIn = useContext(ShownIn) ?? document;
  const latest = useRef({ read, use });
  latest.current = { read, use };
  useEffect(() => {
    if (paused) return undefined;
    let timer: ReturnType<typeof setTimeout>;
    let live = true;
    async function poll(): Promise<void> {
      const start = performance.now();
      timer = setTimeout(() => setFailure((earlier) => earlier ?? BUSY), LATE_MS);
      try {
        if (!shownIn.hidden) {
          const value = await latest.current.read();
          if (!live) return;
          latest.current.use(value);
          setFailure(undefined);
        }
      } catch (error) {
        if (!live) return;
        setFailure((error as Error).message);
      }
      clearTimeout(timer);
      const rest = Math.min(LONGEST_REST_MS, REST_FACTOR * (performance.now() - start));
      timer = setTimeout(() => void poll(), Math.max(everyMs, rest));
    }
    void poll();
    return () => {
      live = false;
      clearTimeout(timer);
    };
  }, [paused, question]);
  return failure;
}

export interface Answer<T> {
  readonly answer: T | undefined;
  readonly failure: string | undefined;
}

/** The last answer of `read`. During a pause, each new question gets one answer. */
export function useAnswer<T>(read: () => Promise<T>, { everyMs, paused, question }: Polling): Answer<T> {
  const [last, setLast] = useState<{ answer: T; question: string | undefined }>();
  const isAnswered = !!last && last.question === question;
  const failure = usePolling(read, (answer) => setLast({ answer, question }), {
    everyMs,
    question,
    paused: paused && isAnswered,
  });
  return { answer: last?.answer, failure };
}
