// The panels know the messages, and not each other.
import { inject, injectable } from 'tsyringe';
import { EventAggregator, HandlerFailed, Subscribe, SubscriberCollected } from 'tsyringe-event-aggregator';
import { AddNote, CaughtUp, Disconnected, MAX_NOTE_LENGTH, MAX_NOTES, NoteAdded } from './messages.js';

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

export class Connection implements Panel {
  readonly element = fromTemplate('connection');

  @Subscribe(CaughtUp)
  showConnected(): void {
    this.element.textContent = 'Connected.';
    this.element.classList.remove('lost');
  }

  @Subscribe(Disconnected)
  showLost(): void {
    if (this.element.classList.contains('lost')) return;
    this.element.textContent =
      'Not connected, so these notes may be out of date. Trying again. If the server has moved to another port, open the address that it printed.';
    this.element.classList.add('lost');
  }
}

@injectable()
export class Editor implements Panel {
  readonly element = fromTemplate('editor');
  private readonly input = this.element.querySelector('input')!;
  private readonly alert = this.element.querySelector('[role=alert]')!;

  // esbuild emits no parameter types, so the token is named.
  constructor(@inject(EventAggregator) private readonly bus: EventAggregator) {
    this.element.addEventListener('submit', (event) => {
      event.preventDefault();
      // A second press must not add the note twice.
      if (!this.input.readOnly) void this.submit();
    });
  }

  private async submit(): Promise<void> {
    const { input, alert } = this;
    const text = input.value.trim();
    alert.textContent = faultOf(text);
    if (alert.textContent) return;
    input.readOnly = true;
    try {
      await this.bus.request(new AddNote(text), { timeoutMs: 10_000 });
      input.value = '';
    } catch {
      alert.textContent = 'The server did not confirm the note. Once connected, add it again if it is not in the list.';
    } finally {
      input.readOnly = false;
    }
  }
}

export class Notes implements Panel {
  readonly element = fromTemplate('notes');
  private readonly list = this.element.querySelector('ul')!;

  @Subscribe(CaughtUp)
  replace({ notes }: CaughtUp): void {
    this.list.replaceChildren();
    for (const note of notes) this.add(note);
  }

  @Subscribe(NoteAdded)
  add({ text, at }: NoteAdded): void {
    const item = document.createElement('li');
    item.textContent = text;
    item.title = at.toLocaleTimeString();
    this.list.append(item);
    if (this.list.childElementCount > MAX_NOTES) this.list.firstElementChild!.remove();
  }
}

/** Can be closed, and never unsubscribes. */
export class Counter implements Panel {
  readonly element = fromTemplate('counter');

  @Subscribe([CaughtUp, NoteAdded])
  show(event: CaughtUp | NoteAdded): void {
    const last = event instanceof CaughtUp ? event.notes.at(-1) : event;
    this.element.querySelector('output')!.textContent = String(last?.number ?? 0);
  }
}

export class Status implements Panel {
  readonly element = fromTemplate('status');

  @Subscribe(SubscriberCollected)
  show({ handler }: SubscriberCollected): void {
    this.element.textContent = `The garbage collector ended ${handler}.`;
  }

  /** What goes wrong on the link is reported here too. */
  @Subscribe(HandlerFailed)
  showFailure({ handler, error }: HandlerFailed): void {
    this.element.textContent = `${handler} failed: ${String(error)}`;
  }
}
