// The React hooks beside a hand-written useEffect on mitt. docs/performance.md gives the method.
import { strict as assert } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { gzipSync } from 'node:zlib';
import { loadProduct } from './lib/product.mjs';

const { values } = parseArgs({ options: { quick: { type: 'boolean' }, cell: { type: 'string' } } });
const [COUNT, ROUNDS, WARM_UPS, SAMPLES] = values.quick ? [100, 1, 0, 1] : [10_000, 5, 3, 7];
const SIZE_LIMIT = 2000;
const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

/** Runs in a process of its own, on React's production build. */
async function measure(contender, output) {
  const require = createRequire(new URL('../package.json', import.meta.url));
  const { window } = new (require('jsdom').JSDOM)();
  Object.assign(globalThis, { window, document: window.document });
  const { createContext, createElement: h, useContext, useEffect, useState } = require('react');
  const { flushSync } = require('react-dom');
  const root = require('react-dom/client').createRoot(document.createElement('div'));
  const { BusProvider, useRetained, useSubscribe } = require('tsyringe-event-aggregator/react');
  const bus = new (loadProduct().EventAggregator)();
  const emitter = (await import('mitt')).default();
  const Emitter = createContext();

  class Ping {
    n = 1;
  }
  let [heard, renders] = [0, 0];
  const hooks = {
    useSubscribe(onPing, channel) {
      useSubscribe(Ping, (event) => onPing(event), channel === undefined ? undefined : { channel });
    },
    useRetained: (_, channel) => useRetained(Ping, { channel }),
    mitt(onPing, channel = 'ping') {
      const events = useContext(Emitter);
      useEffect(() => {
        const handler = (event) => onPing(event);
        events.on(channel, handler);
        return () => events.off(channel, handler);
      }, [events, channel]);
    },
  };
  const useContender = hooks[contender];
  function Item({ channel }) {
    const [n, setN] = useState(0);
    useContender((event) => (heard++, setN(event.n)), channel);
    renders++;
    return output === 'nothing' ? null : h('li', null, n);
  }
  const show = (children) =>
    flushSync(() =>
      root.render(
        contender === 'mitt' ? h(Emitter.Provider, { value: emitter }, children) : h(BusProvider, { bus }, children),
      ),
    );
  const items = (props) =>
    h(
      'ul',
      null,
      Array.from({ length: COUNT }, (_, key) => h(Item, { key, ...props?.(key) })),
    );
  const ping = (options) =>
    flushSync(() => (contender === 'mitt' ? emitter.emit('ping', new Ping()) : bus.publish(new Ping(), options)));

  if (output === 'renders') {
    show(items((channel) => ({ channel })));
    renders = 0;
    ping({ channel: 7, retain: true });
    return renders;
  }

  // Every component hears once while mounted, and none afterwards.
  for (const children of [items(), null]) {
    show(children);
    ping();
    assert.equal(heard, COUNT);
  }
  const times = [];
  for (let sample = -WARM_UPS; sample < SAMPLES; sample++) {
    await new Promise(setImmediate);
    const start = performance.now();
    show(items());
    show(null);
    if (sample >= 0) times.push(performance.now() - start);
  }
  return median(times);
}

function run(contender, output) {
  const args = [
    fileURLToPath(import.meta.url),
    '--cell',
    `${contender}/${output}`,
    ...(values.quick ? ['--quick'] : []),
  ];
  return Number(execFileSync(process.execPath, args, { env: { ...process.env, NODE_ENV: 'production' } }));
}

function mountRow(output, label) {
  const rounds = Array.from({ length: ROUNDS }, (_, round) => {
    // Every other round runs backwards, so that a drift in the machine's speed favours nobody.
    const order = round % 2 ? ['mitt', 'useSubscribe'] : ['useSubscribe', 'mitt'];
    return Object.fromEntries(order.map((contender) => [contender, run(contender, output)]));
  });
  const ratios = rounds.map(({ useSubscribe, mitt }) => useSubscribe / mitt);
  const [ours, theirs] = ['useSubscribe', 'mitt'].map((name) => median(rounds.map((each) => each[name])).toFixed(0));
  const spread = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
  const measured = `${median(ratios).toFixed(2)}× mitt (${spread}), ${ours} ms against ${theirs}`;
  return [`Mount and unmount, each rendering ${label}`, measured, '≤ 1.3×', median(ratios) <= 1.3];
}

function rendersRow(hook) {
  const renders = run(hook, 'renders');
  assert.equal(renders, 1, `One event rendered ${renders} components that use ${hook}.`);
  return [`Renders for an event on one component's channel, \`${hook}\``, renders, 1, true];
}

/** What an application's bundle grows by, if it has the whole main entry point already. */
async function sizeRow() {
  const { buildSync } = await import('esbuild');
  const sizeOf = (...entries) => {
    const { outputFiles } = buildSync({
      stdin: {
        contents: entries.map((entry) => `export * from './${entry}';`).join('\n'),
        resolveDir: fileURLToPath(new URL('../dist/esm', import.meta.url)),
      },
      external: ['react', 'tsyringe', 'reflect-metadata'],
      bundle: true,
      minify: true,
      format: 'esm',
      write: false,
    });
    return gzipSync(outputFiles[0].contents).length;
  };
  const added = sizeOf('index.js', 'react/index.js') - sizeOf('index.js');
  return ['Added to a bundle, minified and gzipped', `${added} bytes`, `≤ ${SIZE_LIMIT}`, added <= SIZE_LIMIT];
}

if (values.cell) {
  console.log(await measure(...values.cell.split('/')));
} else {
  const rows = [
    mountRow('element', 'one element'),
    mountRow('nothing', 'nothing'),
    rendersRow('useSubscribe'),
    rendersRow('useRetained'),
    await sizeRow(),
  ];
  console.log(`### React (${COUNT.toLocaleString('en')} components)

| Case | Measured | Target | Result |
| --- | --- | --- | --- |
${rows.map((row) => `| ${row.slice(0, 3).join(' | ')} | ${row[3] ? 'met' : '**missed**'} |`).join('\n')}
`);
}
