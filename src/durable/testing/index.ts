export { type TestOutbox, testOutbox, type TestOutboxOptions } from './test-outbox.js';
