import { runNode } from '../support/process.js';

test('the recipe starts another worker when one ends, and stops with the bus', async () => {
  expect(await runNode('build/examples/worker/restarting.js')).toEqual({
    status: 0,
    stdout: '25\nThe worker exited with code 1. Starting another.\n168\n',
    stderr: '',
  });
});
