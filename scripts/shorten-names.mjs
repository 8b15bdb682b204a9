// Shortens the names of the kernel's internal members in the build for bundlers. A minifier cannot, since it does not know
// which are public. `npm run test:bundler-build` runs the tests of the kernel, and of what builds on it, on the result.
import { readdirSync } from 'node:fs';
import { buildSync } from 'esbuild';

const KERNEL = /^(container|delivery|subscriptions|messages|event-aggregator|internal)\b.*\.js$/;

// A name belongs here only if no public type, option, string or library that the kernel uses has it.
const NAMES = `
  abortHooks above adopted announce answer assertOpen attachments body bodyOf bound bucket buckets build busy called
  caller callOf calls chain change changed channels checkRoom children cleanups close closing configure constructs
  container counts cover covering covers declined delivery depth detach detached drains end ended endHooks entry
  failed fallbacks family final forget head heap heldCount hold holder home host index inert isHandler isStatic items
  keep keeper keeps key label lasts later leaks lineage lingering link lister listing listings makeCover member middleware
  mode newer newestWork offer older onAbort onCollected onDone onEnd onError onFinish onValue onWeak order origin outcome own
  ownState peek perScope pinnedBodies plain proceed promise queue queues ran redirect ref refs registration registry
  release removals remove replyAtOnce reported reportFailures rest root route routes routesBelow seen sender settings
  settle shift signals since sink sliceStart sources spare spent stacks stamp standing start started state step stop
  stopped subject subscribes suspensions tagged takeOver takes ticket token touch turns unannounced version waiter waiting
  wanted watchers weakBodies weakUses wrapsCalls wrapsSends
`;

buildSync({
  entryPoints: readdirSync('dist/esm', { recursive: true })
    .filter((path) => KERNEL.test(path))
    .map((path) => `dist/esm/${path}`),
  outdir: 'dist/esm',
  outbase: 'dist/esm',
  allowOverwrite: true,
  mangleProps: new RegExp(`^(${NAMES.trim().split(/\s+/).join('|')})$`),
  // Makes all the files agree on each name.
  mangleCache: {},
});
