import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { codeOf, ExplainedError, messageOf } from '../common/index.ts';

const LARGEST_FILE_BYTES = 1024 * 1024;
/** Where Windows-1252 differs from Latin-1, from 0x80 on. Some releases of Node decode the one as the other. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Reads text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252. */
export function readTextFile(path: string, warn?: (message: string) => void): string {
  return decode(readBounded(path), path, warn)
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n?/g, (breaks) => (breaks.endsWith('\n') ? '\n' : '\n'.repeat(breaks.length)));
}

function decode(bytes: Buffer, path: string, warn: ((message: string) => void) | undefined): string {
  const [first, second] = bytes;
  const whole = bytes.subarray(0, bytes.length & ~1);
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return whole.toString('utf16le');
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return whole.swap16().toString('utf16le');
  if (isUtf8(bytes)) return bytes.toString('utf8');
  // Where some of the file is UTF-8, either reading would spoil a name or a password.
  const asUtf8 = bytes.toString('utf8');
  if (/[\u0080-\ufffc]/.test(asUtf8)) {
    const line = asUtf8.slice(0, asUtf8.indexOf('\ufffd')).split('\n').length;
    throw new ExplainedError(`${path}:${line}: this line is in another encoding than the rest. Save the file as UTF-8`);
  }
  warn?.(
    `${path} is not UTF-8, so it is read as Windows-1252. If names or the password come out wrong, save it as UTF-8.`,
  );
  return bytes
    .toString('latin1')
    .replace(/[\x80-\x9f]/g, (character) => WINDOWS_1252.charAt(character.charCodeAt(0) - 0x80));
}

/** Reads up to the limit, because a pipe or a device has no size to ask for. */
function readBounded(path: string): Buffer {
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
