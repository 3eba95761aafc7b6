import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';

/** The state tells when somebody is at home, so only its owner may read it. The group may pass, to reach the socket. */
export const PRIVATE_FOLDER = { recursive: true, mode: 0o710 } as const;
export const PRIVATE_FILE_MODE = 0o600;

export async function synced(path: string, flags: string, content?: string | Buffer): Promise<void> {
  const file = await open(path, flags, PRIVATE_FILE_MODE);
  try {
    if (content !== undefined) await file.writeFile(content);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Replaces a file atomically: a power cut leaves the old file or the new one, and after the return, the new. */
export async function replaceFile(path: string, content: string | Buffer): Promise<void> {
  await synced(`${path}.tmp`, 'w', content);
  await rename(`${path}.tmp`, path);
  await synced(dirname(path), 'r');
}
