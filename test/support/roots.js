import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { MANIFEST } from '../../packaging/program.js';
import { ROOT, runOrThrow } from './processes.js';

/** The folder of a small Debian system. It is made at the first call, which takes some minutes. */
export const debianRoot = (name) => runOrThrow(`${ROOT}tools/debian-root`, [name]).trim();

/** The folder that holds `node` and `npm` of that release. */
export const nodeRelease = (major) => runOrThrow(`${ROOT}tools/conda-program`, [`nodejs=${major}`]).trim();

export const packageFor = (architecture) => `${ROOT}release/tty2mqtt_${MANIFEST.version}_${architecture}.deb`;

/** A repository of its own with the work tree's files, and nothing built or installed. */
export function cleanClone(world) {
  const folder = world.path('clone');
  const names = runOrThrow('git', ['ls-files', '-co', '--exclude-standard'], { cwd: ROOT }).trim().split('\n');
  for (const name of names) cpSync(ROOT + name, join(folder, name));
  const commit = 'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm copy';
  runOrThrow('sh', ['-c', commit], { cwd: folder });
  return folder;
}
