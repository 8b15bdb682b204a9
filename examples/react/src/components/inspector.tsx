import { type ReactNode, useEffect, useLayoutEffect, useRef, useState } from 'react';
import { mountInspector } from 'tsyringe-event-aggregator/inspector';
import { useBus } from 'tsyringe-event-aggregator/react';

export function Inspector(): ReactNode {
  const bus = useBus();
  const [open, setOpen] = useState(false);
  const panel = useRef<HTMLDivElement>(null);

  // Mounted while hidden too, so that it can show what happened before it was opened.
  useLayoutEffect(() => mountInspector(bus, panel.current!, { payloads: true }).unsubscribe, [bus]);
  useEffect(() => {
    if (open) panel.current!.scrollIntoView({ block: 'nearest' });
  }, [open]);

  return (
    <section className="inspector">
      <p>
        <button aria-expanded={open} aria-controls="inspector" onClick={() => setOpen(!open)}>
          Inspector
        </button>
        See each message, and who handled it.
      </p>
      <div id="inspector" hidden={!open} ref={panel} />
    </section>
  );
}
