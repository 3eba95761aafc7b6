import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const MANIFEST = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const PREBUILDS = 'dist/prebuilds';

/** Copies the bundled program, with those of the serial binding's native builds whose path matches. */
export function copyProgram(folder, nativeBuilds) {
  const builds = readdirSync(join(ROOT, PREBUILDS), { recursive: true }).filter((path) => nativeBuilds.test(path));
  const code = MANIFEST.files.filter((path) => path.startsWith('dist/') && path !== PREBUILDS);
  for (const path of [...code, ...builds.map((build) => join(PREBUILDS, build))])
    cpSync(join(ROOT, path), join(folder, path), { recursive: true });
  const { name, version, type } = MANIFEST;
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify({ name, version, type })}\n`);
}
