import type { Middleware, SchemaResult } from '../index.js';
import { declarationOf } from '../internal/messages.js';
import { asRefusal } from '../internal/sends.js';
import { classNameOf, isThenable } from '../internal/values.js';
import { schemaError } from '../wire/schema.js';

/** What a receiver's schema would be given, so that one schema serves both ends. */
function dataOf(message: { toJSON?: () => unknown }): unknown {
  const own = typeof message.toJSON === 'function' ? message.toJSON() : message;
  if (own !== message) return own;
  return message instanceof Error ? { ...message, name: message.name, message: message.message } : { ...message };
}

/**
 * Middleware that checks each local send against the schema of its class's `@Message`. A message that fails reaches no
 * handler, and its sender gets a `TypeError` whose `cause` is the schema's issues. One that passes is sent as it is.
 *
 * @example
 * bus.use(validate());
 */
export function validate(): Middleware {
  return {
    send({ verb, message, source }, next) {
      // An arrival was made from its schema's output, which need not be valid input.
      const schema = source === undefined ? declarationOf(message.constructor)?.schema : undefined;
      if (!schema) return next();

      const proceed = ({ issues }: SchemaResult): unknown => {
        if (issues) throw asRefusal(schemaError(classNameOf(message), issues));
        return next();
      };
      const result = schema['~standard'].validate(dataOf(message));
      if (!isThenable(result)) return proceed(result);
      // Going on would run the handler after its sender had been refused. The verdict no longer matters.
      if (verb === 'requestSync') {
        result.then(undefined, () => {});
        throw new TypeError(
          `${classNameOf(message)} has an async schema, which requestSync() cannot await: use request().`,
        );
      }
      return result.then(proceed);
    },
  };
}
