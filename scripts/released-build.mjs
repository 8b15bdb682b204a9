// Prints the folder of the released version's JavaScript, which it builds from git history into .cache/.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const RELEASE = '54fb786';

const checkout = fileURLToPath(new URL('..', import.meta.url));
const cache = join(checkout, '.cache');
const built = join(cache, `build-${RELEASE}`);

if (!existsSync(built)) {
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'build-'));
  try {
    const files = ['src', 'package.json', 'tsconfig.json', 'tsconfig.build.json'];
    const archive = execFileSync('git', ['archive', RELEASE, ...files], { cwd: checkout, maxBuffer: 2 ** 26 });
    execFileSync('tar', ['-x'], { cwd: folder, input: archive });
    const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
    execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json', '--noCheck'], { cwd: folder });
    renameSync(folder, built);
  } catch (error) {
    // Another test file may have built it meanwhile.
    if (!existsSync(built)) {
      throw new Error(`The release ${RELEASE} could not be built. A shallow clone needs \`git fetch --unshallow\`.`, {
        cause: error,
      });
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
console.log(join(built, 'dist/cjs'));
