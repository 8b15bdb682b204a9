// Only a statement's leading keywords are read. What they do not tell, the database is asked.

/** A statement that begins or ends a transaction, or a part of one. */
export type Control =
  | { readonly verb: 'savepoint' | 'release' | 'rollbackTo'; readonly name: string }
  | { readonly verb: 'begin'; readonly isolationLevel: string | undefined }
  | { readonly verb: 'commit' | 'rollback' };

/** The work has ended the outbox's transaction, and may have committed. Running it again could repeat its writes. */
export class EndedEarlyError extends Error {
  constructor(options?: ErrorOptions) {
    super(
      'The transaction ended during its work, by COMMIT, ROLLBACK or an error that was caught, so its events were not ' +
        'stored: leave the ending to whoever began it.',
      options,
    );
  }
}

const BLANKS_AND_COMMENTS = /^(?:[\s;]+|--.*|\/\*[^]*?\*\/)*/;
const NAMED =
  /^(?:(savepoint)|(release)(?:\s+savepoint\b)?|rollback(?:\s+(?:work|transaction))?\s+to(?:\s+savepoint\b)?)\b\s*(?:["'`[]([^"'`\]]+)|([^\s;/-]+))/i;
const BARE = /^(?:(begin|start\s+transaction)|(commit|end|prepare\s+transaction)|rollback|abort)\b/i;
const LEVEL = /isolation\s+level\s+(serializable|\w+\s+\w+)/i;

export function controlOf(sql: string): Control | undefined {
  const text = sql.replace(BLANKS_AND_COMMENTS, '');
  const named = NAMED.exec(text);
  if (named) {
    const verb = named[1] ? 'savepoint' : named[2] ? 'release' : 'rollbackTo';
    return { verb, name: (named[3] ?? named[4]).toLowerCase() };
  }
  const bare = BARE.exec(text);
  if (!bare) return undefined;
  return bare[1] ? { verb: 'begin', isolationLevel: LEVEL.exec(text)?.[1] } : { verb: bare[2] ? 'commit' : 'rollback' };
}

/** What follows the first semicolon, which may be further statements. */
export function restOf(sql: string): string {
  const at = sql.indexOf(';');
  return at < 0 ? '' : sql.slice(at).replace(BLANKS_AND_COMMENTS, '');
}

/** A guess, which errs towards yes: whether a further statement in this text ends the transaction. */
export const mayHideEnding = (sql: string): boolean => /\b(commit|rollback|end|abort|prepare)\b/i.test(restOf(sql));
