// The panels know the messages, and not each other.
import { inject, injectable } from 'tsyringe';
import { EventAggregator, HandlerFailed, Subscribe, SubscriberCollected } from 'tsyringe-event-aggregator';
import { MAX_NOTE_LENGTH, NoteAdded } from './messages.js';

function fromTemplate(id: string): HTMLElement {
  return document
    .querySelector<HTMLTemplateElement>(`#${id}`)!
    .content.firstElementChild!.cloneNode(true) as HTMLElement;
}

export interface Panel {
  readonly element: HTMLElement;
}

/** Why a note is refused, or nothing. */
function faultOf({ length }: string): string {
  if (length === 0) return 'The note is blank. Write something first.';
  if (length <= MAX_NOTE_LENGTH) return '';
  return `The note has ${length.toLocaleString('en')} characters. Shorten it to ${MAX_NOTE_LENGTH.toLocaleString('en')}.`;
}

@injectable()
export class Editor implements Panel {
  readonly element = fromTemplate('editor');

  // esbuild emits no parameter types, so the token is named.
  constructor(@inject(EventAggregator) bus: EventAggregator) {
    const input = this.element.querySelector('input')!;
    const alert = this.element.querySelector('[role=alert]')!;
    this.element.addEventListener('submit', (event) => {
      event.preventDefault();
      const text = input.value.trim();
      alert.textContent = faultOf(text);
      if (alert.textContent) return;
      bus.publish(new NoteAdded(text, new Date()));
      input.value = '';
    });
  }
}

export class Notes implements Panel {
  readonly element = fromTemplate('notes');

  @Subscribe(NoteAdded)
  add({ text, at }: NoteAdded): void {
    const item = document.createElement('li');
    item.textContent = text;
    item.title = at.toLocaleTimeString();
    this.element.querySelector('ul')!.append(item);
  }
}

/** Can be closed, and never unsubscribes. */
export class Counter implements Panel {
  readonly element = fromTemplate('counter');
  private count = 0;

  @Subscribe(NoteAdded)
  increase(): void {
    this.element.querySelector('output')!.textContent = String(++this.count);
  }
}

export class Status implements Panel {
  readonly element = fromTemplate('status');

  @Subscribe(SubscriberCollected)
  show({ handler }: SubscriberCollected): void {
    this.element.textContent = `The garbage collector ended ${handler}.`;
  }

  /** A note that cannot cross to the other tabs is reported here too. */
  @Subscribe(HandlerFailed)
  showFailure({ handler, error }: HandlerFailed): void {
    this.element.textContent = `${handler} failed: ${String(error)}`;
  }
}
