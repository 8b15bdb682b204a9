import { runNode } from '../support/process.js';

test.each([
  ['after the unit has ended', ''],
  ['while the unit is still open', 'return new Promise(setImmediate);'],
])('a loop whose next turn starts from its last unit of work, %s, keeps none', async (_, rest) => {
  const program = `
    const { unitOfWork } = require('tsyringe-event-aggregator/node');
    const heaps = [];
    let turns = 0;
    function next() {
      if (++turns % 20000 === 0) heaps.push((gc(), process.memoryUsage().heapUsed));
      if (heaps.length === 2) return console.log((heaps[1] - heaps[0]) / 20000);
      void unitOfWork(() => { setImmediate(next); ${rest} });
    }
    next();`;
  const { stdout, stderr } = await runNode('--expose-gc', '-e', program);
  expect([stderr, parseFloat(stdout) < 20]).toEqual(['', true]);
});
