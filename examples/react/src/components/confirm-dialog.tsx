import { type ReactNode, useEffect, useRef, useState } from 'react';
import { useHandle } from 'tsyringe-event-aggregator/react';
import { Confirm } from '../messages.js';

export function ConfirmDialog(): ReactNode {
  const [asked, setAsked] = useState<{ command: Confirm; answer: (agreed: boolean) => void }>();
  const dialog = useRef<HTMLDialogElement>(null);

  // A second question waits for the answer to the first.
  useHandle(Confirm, (command) => new Promise<boolean>((answer) => setAsked({ command, answer })), { concurrency: 1 });

  useEffect(() => {
    if (!asked) return;
    dialog.current!.returnValue = '';
    dialog.current!.showModal();
    // If the dialog goes away unanswered, the sender must not wait for ever.
    return () => asked.answer(false);
  }, [asked]);

  function onClose(): void {
    asked?.answer(dialog.current!.returnValue === 'yes');
    setAsked(undefined);
  }

  return (
    <dialog ref={dialog} aria-labelledby="question" onClose={onClose}>
      <form method="dialog">
        <h2 id="question">{asked?.command.question}</h2>
        <p>{asked?.command.detail}</p>
        <div className="choices">
          <button value="no">Not yet</button>
          <button value="yes" className="primary">
            Confirm
          </button>
        </div>
      </form>
    </dialog>
  );
}
