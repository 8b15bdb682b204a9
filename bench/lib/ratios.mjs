const [scale, rounds] = process.argv.includes('--quick') ? [0.02, 1] : [1, 5];

/** Times each work's two contenders in turn, and prints the median ratio. Each gives microseconds for a share of its work. */
export async function printRatios(heading, works) {
  console.log(`### ${heading}\n\n| Work | Measured | Time | Target | Result |\n| --- | --- | --- | --- | --- |`);
  for (const { title, target, theirs, ours } of works) {
    const results = [];
    // The first round warms up.
    for (let round = 0; round <= rounds; round++) {
      const peer = await theirs(scale);
      const time = await ours(scale);
      if (round) results.push({ ratio: time / peer, time });
    }
    const { ratio, time } = results.sort((a, b) => a.ratio - b.ratio)[rounds >> 1];
    const spread = `(${results[0].ratio.toFixed(2)}–${results.at(-1).ratio.toFixed(2)})`;
    const result = ratio <= target ? 'met' : '**missed**';
    console.log(`| ${title} | ${ratio.toFixed(2)}× ${spread} | ${time.toFixed(0)} µs | ≤ ${target}× | ${result} |`);
  }
  console.log();
}
