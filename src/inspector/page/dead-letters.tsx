/** @jsxImportSource preact */
import type { VNode } from 'preact';
import { SearchBox } from '../../ui/index.js';
import { formatCount } from '../format.js';
import { MOST_LETTERS, type OutboxFigures, type ShownLetter } from '../model.js';
import type { Place } from './address.js';
import { ErrorView } from './error-view.js';
import { Facts } from './step-details.js';
import { counted, dateOf } from './steps.js';

/** For a POSIX shell, in which nothing between single quotes is special. */
function quoted(text: string): string {
  return /^[\w.:/@+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function replayLine({ handler, id }: ShownLetter): string {
  // A terminal may act on a pasted control character, whatever the quotes.
  if (/\p{Cc}/u.test(handler + id)) return 'Its id has a control character, so use outbox.replayDeadLetters().';
  return `npx event-outbox replay --handler=${quoted(handler)} --id=${quoted(id)}`;
}

export function DeadLetters({
  figures,
  onMore,
  address,
  go,
}: Place & { figures: OutboxFigures; onMore: () => void }): VNode {
  const { query, backlog, deadLetters, more, searched } = figures;
  const dead = backlog.reduce((sum, each) => sum + each.dead, 0);
  const isSearch = query.search.trim() !== '';
  const canGrow = more && deadLetters.length < MOST_LETTERS;

  function summary(): string {
    if (query.search !== address.letters) return 'Searching…';
    const reach = searched === undefined ? '' : ` Only the newest ${formatCount(searched)} were searched.`;
    if (deadLetters.length === 0) return isSearch ? `None matches.${reach}` : 'No handler has given up on an event.';
    const shown = formatCount(deadLetters.length);
    if (!more)
      return `${counted(deadLetters.length, isSearch ? 'matching letter' : 'letter')}, the newest first.${reach}`;
    return `The newest ${shown} ${isSearch ? 'that match' : `of ${formatCount(dead)}`}.${canGrow ? '' : ' Search for the others.'}`;
  }

  return (
    <>
      <h2>Dead letters</h2>
      <div class="toolbar letters">
        <SearchBox
          label="Search dead letters"
          placeholder="Handler, error or id"
          value={address.letters}
          onInput={(letters) => go({ letters })}
        />
        <span class="muted small">{summary()}</span>
      </div>
      <div>
        {deadLetters.map((letter) => {
          const { handler, id, type, key, attempts, diedAt, payload, error } = letter;
          const name = JSON.stringify([handler, id, diedAt]);
          const isOpen = address.letter === name;
          const parts = error
            .split('\nCaused by: ')
            .map((message) => ({ id: 0, message, stack: '', fields: undefined, hidden: undefined }));
          return (
            <div key={name}>
              <button
                type="button"
                class="letter"
                aria-expanded={isOpen}
                onClick={() => go({ letter: isOpen ? '' : name })}
              >
                {diedAt !== undefined && <span class="muted clock">{dateOf(diedAt)}</span>}
                <strong>{handler}</strong>
                <span class="muted">{type}</span>
                <span class="reason clip">{error.split('\n')[0]}</span>
              </button>
              {isOpen && (
                <div class="details">
                  <ErrorView error={{ parts, omitted: 0 }} />
                  <Facts facts={{ Id: id, Key: key, Attempts: attempts?.toString(), Payload: payload }} />
                  <p class="muted small">
                    Once the cause is mended, this runs it again. It needs DATABASE_URL, and --schema if you have chosen
                    one.
                  </p>
                  <pre class="command">{replayLine(letter)}</pre>
                </div>
              )}
            </div>
          );
        })}
      </div>
      {canGrow && (
        <button type="button" class="button more" onClick={onMore}>
          Show older letters
        </button>
      )}
    </>
  );
}
