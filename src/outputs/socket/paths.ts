import { closeSync, constants, openSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const NAME = 'socket';
/** The unit's RuntimeDirectory. It is in memory, so the socket is there even when the card has turned read-only. */
const SERVICE_FOLDER = '/run/tty2mqtt';
/** The address of a Unix socket holds 107 bytes on Linux, and 103 on macOS. Node truncates a longer one, with no error. */
const LONGEST_ADDRESS_BYTES = 103;

export function pathToListenOn(stateFolder: string, env: NodeJS.ProcessEnv): string {
  return join(env.RUNTIME_DIRECTORY?.split(':').includes(SERVICE_FOLDER) ? SERVICE_FOLDER : stateFolder, NAME);
}

export function pathsToTry(stateFolder: string): string[] {
  return [stateFolder, SERVICE_FOLDER].map((folder) => join(folder, NAME));
}

/** An address for the socket at `path`, however long that is. It holds until `release` is called. */
export function addressOf(path: string): { address: string; release(): void } {
  if (Buffer.byteLength(path) <= LONGEST_ADDRESS_BYTES) return { address: path, release: () => {} };
  const folder = openSync(dirname(path), constants.O_RDONLY | constants.O_DIRECTORY);
  return { address: `/proc/self/fd/${folder}/${basename(path)}`, release: () => closeSync(folder) };
}
