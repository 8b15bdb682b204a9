// Writes the shop's map into docs/troubleshooting.md. With --check it fails instead, if that would change the page.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';

const PAGE = 'docs/troubleshooting.md';
const diagram = execFileSync(process.execPath, ['dist/cjs/map/cli.js', 'examples/shop', '--format', 'mermaid'], {
  encoding: 'utf8',
});
const before = readFileSync(PAGE, 'utf8');
const after = before.replace(/```mermaid\n[^`]*```/, () => `\`\`\`mermaid\n${diagram}\`\`\``);

if (!after.includes(diagram)) throw new Error(`${PAGE} has no Mermaid block to fill.`);
if (!process.argv.includes('--check')) {
  writeFileSync(PAGE, after);
} else if (after !== before) {
  console.error(`The diagram in ${PAGE} is out of date: run \`npm run docs:map\`.`);
  process.exitCode = 1;
}
