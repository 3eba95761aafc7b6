import { fstatSync } from 'node:fs';
import { type DestinationStream, destination } from 'pino';
import { codeOf, monotonicMs } from '../common/index.ts';

const MOST_WAITING_BYTES = 1024 * 1024;
/** A terminal takes only some kilobytes at a time. */
const RETRY_MS = 10;
const RETRY_A_FAULT_MS = 3000;
const WAIT_AT_EXIT_MS = 300;

/** Stdout, for the log. A full disk, Ctrl-S or a reader that has stopped costs log lines, and never holds up the relays. */
export function openLogOutput(onDropped: (lines: number) => void): DestinationStream {
  // Node makes a terminal block, and has no documented way to undo that. Pipes and sockets do not block.
  for (const stream of [process.stdout, process.stderr])
    (stream as { _handle?: { setBlocking?(blocks: boolean): void } })._handle?.setBlocking?.(false);
  let waitsUntilMs = 0;
  let dropped = 0;
  let retry: NodeJS.Timeout | undefined;
  const output = destination({
    // Only a file can still block, so only a file takes a thread from the pool that writes the state.
    sync: !fstatSync(process.stdout.fd).isFile(),
    maxLength: MOST_WAITING_BYTES,
    retryEAGAIN: () => monotonicMs() < waitsUntilMs,
  });
  // After a failure, the lines wait for the next write.
  const writeWaiting = (): unknown => output.write('');
  const tellDropped = (): void => {
    const lines = dropped;
    dropped = 0;
    if (lines > 0) onDropped(lines);
  };
  output.on('error', (error) => {
    clearTimeout(retry);
    retry = setTimeout(writeWaiting, codeOf(error) === 'EAGAIN' ? RETRY_MS : RETRY_A_FAULT_MS).unref();
  });
  output.on('drop', () => dropped++).on('drain', tellDropped);
  process.on('exit', () => {
    waitsUntilMs = monotonicMs() + WAIT_AT_EXIT_MS;
    writeWaiting();
    tellDropped();
  });
  return output;
}
