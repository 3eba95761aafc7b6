import { readFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { isatty } from 'node:tty';
import { tryRead } from '../common/index.ts';
import { LineSplitter } from '../devices/index.ts';

const FOREGROUND_CHECK_MS = 250;

/** The lines of the standard input that are not blank, until it ends. One that is too long comes as ''. */
export async function* typedLines(): AsyncGenerator<string> {
  const input = new PassThrough();
  process.stdin.on('error', () => input.end());
  if (isatty(0)) pipeWhileInForeground(input);
  else process.stdin.pipe(input);

  const lines: string[] = [];
  const splitter = new LineSplitter(
    (line) => line.trim() && lines.push(line.trim()),
    () => lines.push(''),
  );
  for await (const bytes of input) {
    splitter.push(bytes);
    yield* lines.splice(0);
  }
  splitter.push(Buffer.from('\n'));
  yield* lines;
}

/** The kernel stops a background job that reads its terminal. No signal tells of `fg`, so this keeps looking. */
function pipeWhileInForeground(input: PassThrough): void {
  let piped = false;
  const setPiped = (wanted: boolean): void => {
    if (wanted && !piped) process.stdin.pipe(input);
    if (!wanted && piped) process.stdin.unpipe(input);
    piped = wanted;
  };
  // `bg` may follow Ctrl-Z, so the reading has to end before the process is suspended.
  const suspend = (): void => {
    setPiped(false);
    process.nextTick(() => {
      process.kill(process.pid, 'SIGTSTP');
      process.once('SIGTSTP', suspend);
    });
  };
  process.once('SIGTSTP', suspend);
  setInterval(() => setPiped(isInForeground()), FOREGROUND_CHECK_MS).unref();
}

function isInForeground(): boolean {
  const stat = tryRead(() => readFileSync('/proc/self/stat', 'utf8'));
  if (!stat) return true; // Only Linux has that file.
  const [, , ownGroup, , , foregroundGroup] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return ownGroup === foregroundGroup;
}
