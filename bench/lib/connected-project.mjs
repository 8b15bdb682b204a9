import { generateProject } from './generated-project.mjs';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

const NOUNS = 'Order Invoice User Cart Stock Parcel Refund Coupon Review Ticket Account Payment Address Offer Price';
const VERBS =
  'Created Updated Deleted Archived Approved Rejected Imported Exported Locked Merged Split Moved Opened Closed Paused Resumed Checked Flagged Queued Synced';

/** Writes a project of 300 events with two handlers each. Every `nth` handler sends one of them, so flows join and loop. */
export function generateConnectedProject(folder, nth, checkout) {
  generateProject(folder, 0, checkout);
  const names = NOUNS.split(' ').flatMap((noun) => VERBS.split(' ').map((verb) => noun + verb));
  const features = Array.from({ length: 600 }, (_, n) => {
    const heard = names[n < 300 ? n : (n * 7 + 1) % 300];
    const sent = n % nth === 0 && names[((n / nth) * 37 + 11 + Math.floor(n / 300)) % 300];
    return `class Feature${n} { @Subscribe(${heard}) react() { ${sent ? `bus.publish(new ${sent}());` : ''} } }`;
  });
  const lines = [
    `import { type EventAggregator, Subscribe } from 'tsyringe-event-aggregator';`,
    'declare const bus: EventAggregator;',
    ...names.map((name) => `class ${name} {}`),
    ...features,
    `export const subscribers = [${features.map((_, n) => `Feature${n}`).join(', ')}];`,
  ];
  writeFileSync(join(folder, 'main.ts'), lines.join('\n'));
}
