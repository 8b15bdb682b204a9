// CommonJS in every build. Jest cannot run `import()`, and bundlers take a `require` inside `try` for optional.
import type * as Client from '@nats-io/jetstream';

/** Loads the JetStream package, which an application on core NATS need not install. */
export function loadClient(): typeof Client {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- see above
    return require('@nats-io/jetstream') as typeof Client;
  } catch (cause) {
    throw new Error('jetStreamTransport() could not load its client: run `npm install @nats-io/jetstream`.', { cause });
  }
}
