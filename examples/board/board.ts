import { singleton } from 'tsyringe';
import { EventAggregator, Handle } from 'tsyringe-event-aggregator';
import { AddNote, GetNotes, MAX_NOTES, NoteAdded } from './messages.js';

/** The server's module. It knows nothing of sockets. */
@singleton()
export class Board {
  private readonly notes: NoteAdded[] = [];
  private count = 0;

  constructor(private readonly bus: EventAggregator) {}

  @Handle(AddNote)
  add({ text }: AddNote): void {
    const note = new NoteAdded(++this.count, text, new Date());
    if (this.notes.push(note) > MAX_NOTES) this.notes.shift();
    this.bus.publish(note);
  }

  @Handle(GetNotes)
  list(): readonly NoteAdded[] {
    return this.notes;
  }
}
