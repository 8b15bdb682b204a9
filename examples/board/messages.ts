import { Command } from 'tsyringe-event-aggregator';
import { Message } from 'tsyringe-event-aggregator/remote';
import { z } from 'zod';

// The page's policy forbids code that is made from text.
z.config({ jitless: true });

/** Together these keep the whole board below what a link lets across. */
export const MAX_NOTE_LENGTH = 1000;
export const MAX_NOTES = 100;

@Message('board.add-note', { schema: z.object({ text: z.string().trim().min(1).max(MAX_NOTE_LENGTH) }) })
export class AddNote extends Command<void> {
  constructor(readonly text: string) {
    super();
  }
}

@Message('board.note-added')
export class NoteAdded {
  constructor(
    readonly number: number,
    readonly text: string,
    readonly at: Date,
  ) {}
}

@Message('board.get-notes', { schema: z.object({}) })
export class GetNotes extends Command<readonly NoteAdded[]> {}

/** Stays in the page: it has the server's notes, and hears of each new one. */
export class CaughtUp {
  constructor(readonly notes: readonly NoteAdded[]) {}
}

/** Stays in the page: it may be missing notes. */
export class Disconnected {}
