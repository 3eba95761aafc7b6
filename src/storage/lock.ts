import { spawnSync } from 'node:child_process';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { ExplainedError, type Logger, messageOf } from '../common/index.ts';
import { PRIVATE_FOLDER } from './durable.ts';

/**
 * Makes the folder and locks it until the returned function is called or the process dies. Node has no flock(2), so
 * flock(1) locks a descriptor that this process keeps open. Such a lock needs no write, and works between containers.
 */
export function lockFolder(folder: string, log: Logger): () => void {
  let descriptor: number;
  try {
    mkdirSync(folder, PRIVATE_FOLDER);
    descriptor = openSync(folder, 'r');
  } catch (error) {
    throw new ExplainedError(
      `Cannot use the state folder ${folder} (${messageOf(error)}). Set state_dir to a folder that this user may write.`,
    );
  }
  const { status } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'ignore', descriptor] });
  if (status === 1) {
    closeSync(descriptor);
    throw new ExplainedError(
      `The state folder ${folder} is in use by another gateway. Stop that one, or give each its own state_dir.`,
    );
  }
  if (status !== 0) log.warn(`Cannot lock ${folder} against a second gateway. Install flock (util-linux).`);
  return () => closeSync(descriptor);
}
