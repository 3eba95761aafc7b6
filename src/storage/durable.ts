import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';

export async function synced(path: string, flags: string, content?: string | Buffer): Promise<void> {
  const file = await open(path, flags);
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
