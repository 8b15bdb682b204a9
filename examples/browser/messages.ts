import { Message } from 'tsyringe-event-aggregator/remote';

/** Well below what a bridge lets across. */
export const MAX_NOTE_LENGTH = 10_000;

@Message('board.note-added')
export class NoteAdded {
  constructor(
    readonly text: string,
    readonly at: Date,
  ) {}
}
