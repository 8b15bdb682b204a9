import { type ReactNode, useEffect, useRef, useState } from 'react';
import { useSubscribe } from 'tsyringe-event-aggregator/react';
import { Toast } from '../messages.js';

const MOST_SHOWN = 3;
const SHOWN_MS = 4000;

export function Toasts(): ReactNode {
  const [toasts, setToasts] = useState<(Toast & { id: number })[]>([]);
  const count = useRef(0);

  useSubscribe(Toast, (toast) => {
    const id = ++count.current;
    setToasts((shown) => [...shown, { ...toast, id }].slice(-MOST_SHOWN));
  });

  useEffect(() => {
    if (!toasts.length) return;
    const timer = setTimeout(() => setToasts([]), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [toasts]);

  return (
    <div className="toasts" role="log" aria-label="Notifications">
      {toasts.map(({ id, text, tone }) => (
        <p key={id} className={`toast ${tone}`} onClick={() => setToasts([])}>
          {text}
        </p>
      ))}
    </div>
  );
}
