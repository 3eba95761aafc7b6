import { type Answer, Timers, whenAborted } from '../../common/index.ts';
import type { Observer } from './observer.ts';
import { isFancy, renderStatus } from './table.ts';

const REDRAW_MS = 500;
const REPRINT_MS = 2000;
const WRAP_OFF = '\x1b[?7l';
const WRAP_ON = '\x1b[?7h';

/** Redraws the table in place on a terminal. Anywhere else it prints one table after another. */
export async function watch(
  observer: Observer,
  signal: AbortSignal,
  { asJson = false, lineToPaste }: { asJson?: boolean; lineToPaste?: (answer: Answer) => string } = {},
): Promise<void> {
  const output = process.stdout;
  const inPlace = isFancy() && !asJson;
  let drawnLines = 0;
  const draw = (): void => {
    if (output.writableNeedDrain) return;
    const status = observer.status();
    const lines = asJson ? [JSON.stringify(status)] : [...renderStatus(status, lineToPaste), ''];
    if (!inPlace) {
      output.write(`${lines.join('\n')}\n`);
      return;
    }
    // The cursor can go back up only over lines that neither wrap nor scroll away.
    const shown = (lines.length < output.rows ? lines : lines.filter(Boolean)).slice(
      0,
      output.rows > 1 ? output.rows - 1 : undefined,
    );
    output.write(
      `${drawnLines > 0 ? `\x1b[${drawnLines}F` : ''}${WRAP_OFF}${shown.map((line) => `\x1b[K${line}\n`).join('')}\x1b[J${WRAP_ON}`,
    );
    drawnLines = shown.length;
  };
  draw();
  new Timers(signal).every(inPlace ? REDRAW_MS : REPRINT_MS, draw);
  await whenAborted(signal);
  draw();
}
