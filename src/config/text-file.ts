import { closeSync, openSync, readSync } from 'node:fs';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { codeOf, ExplainedError, messageOf } from '../common/index.ts';

const LARGEST_FILE_BYTES = 1024 * 1024;
/** The decoder puts U+FFFD for bytes that it cannot read. UTF-32, and UTF-16 with no mark, come out with control characters. */
const NOT_TEXT = /\uFFFD|[^\P{Cc}\t\n]/u;

/** Reads UTF-8, or UTF-16 with a byte order mark. Any other encoding is refused, as a guess could spoil a password. */
export function readTextFile(path: string): string {
  const bytes = readBounded(path);
  const text = legacyHookDecode(bytes)
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n?/g, (breaks) => (breaks.endsWith('\n') ? '\n' : '\n'.repeat(breaks.length)));
  // Lines that a shell has appended to UTF-16 decode without a fault, but their last line break is swallowed.
  const isMixed = bytes.at(-1) === 0x0a && !text.endsWith('\n');
  const faultAt = isMixed ? text.length : text.search(NOT_TEXT);
  if (faultAt < 0) return text;
  const line = text.slice(0, faultAt).split('\n').length;
  throw new ExplainedError(
    `${path}:${line}: this line is not UTF-8, or holds a damaged or control character. Save the file as UTF-8, and check the line`,
  );
}

/** Reads up to the limit, because a pipe or a device has no size to ask for. */
export function readBounded(path: string): Buffer {
  const bytes = Buffer.allocUnsafe(LARGEST_FILE_BYTES + 1);
  let length = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    for (let read = 1; read > 0 && length < bytes.length; length += read)
      read = readSync(descriptor, bytes, length, bytes.length - length, null);
  } catch (error) {
    const causes: Record<string, string> = {
      ENOENT: 'does not exist. Check the path',
      EACCES: 'may not be read by this user. Check its permissions, or use sudo',
      EISDIR: 'is a folder. Give the path of the file',
    };
    throw new ExplainedError(`${path} ${causes[String(codeOf(error))] ?? `cannot be read (${messageOf(error)})`}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  if (length > LARGEST_FILE_BYTES)
    throw new ExplainedError(`${path} is larger than 1 MiB. Check that it is the right file`);
  return bytes.subarray(0, length);
}
