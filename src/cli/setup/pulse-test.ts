import { select } from '@clack/prompts';
import { Timers } from '../../common/index.ts';
import { type CounterConfig, type DeviceType, meterKindOf, scaleOf } from '../../devices/index.ts';
import { type MeterKind, PLAIN_PULSES } from '../../metering/index.ts';
import type { BoardView } from '../../outputs/socket/index.ts';
import { answerTo } from './answers.ts';
import type { Board } from './board.ts';
import { shown } from './pulse-value-text.ts';
import { say } from './say.ts';

const LOOK_EVERY_MS = 200;
/** A device that only talks usually reports at this interval. */
const USUAL_REPORT_S = 10;
const HOW_TO_USE: Record<MeterKind, string> = {
  energy: 'Switch a load on, such as a kettle',
  gas: 'Turn the heating or a burner on',
  water: 'Open a tap',
};

interface PulseTest {
  board: Board;
  type: DeviceType;
  id: string;
  meter: Partial<CounterConfig>;
  /** The inputs that have no meter. If there are any, the user may say that the meter is on one of them. */
  otherInputs: string[];
}

export type TestOutcome = 'done' | 'other input';

/** Shows a meter's pulses as they come. */
export async function testPulses({ board, type, id, meter, otherInputs }: PulseTest): Promise<TestOutcome> {
  let view = await board.view();
  const kind = meterKindOf(meter);
  const lagS = Math.ceil(board.lagS + reportIntervalS(view, type));
  const lag = lagS > 1 ? ` A pulse can take ${lagS} s to show.` : '';
  say.step(`The pulse test. ${kind ? HOW_TO_USE[kind] : 'Make the meter count'}.${lag}`);

  const counted: Record<string, number> = {};
  const latest = { ...view.pulses };
  const ended = new AbortController();
  const timers = new Timers(ended.signal);
  const look = async (): Promise<void> => {
    view = await board.view();
    for (const [input, count] of Object.entries(view.pulses)) {
      const before = latest[input] ?? board.firstCounts?.[input] ?? count;
      // A count falls when the board restarts.
      counted[input] = (counted[input] ?? 0) + Math.max(0, count - before);
      latest[input] = count;
    }
    // A prompt has no call to draw it again. It does that in place, and keeps its choice, when the terminal is resized.
    process.stdout.emit('resize');
    timers.after(LOOK_EVERY_MS, look);
  };
  timers.after(LOOK_EVERY_MS, look);

  const question = select<TestOutcome>({
    get message(): string {
      const state = view.online ? describePulses(counted, id, meter, otherInputs) : 'the device is offline';
      return `${meter.name ?? `Input ${id}`}: ${state}`;
    },
    options: [
      { value: 'done', label: 'Go on' },
      ...(otherInputs.length > 0 ? [{ value: 'other input' as const, label: 'The meter is on another input' }] : []),
    ],
  });
  const outcome = await answerTo<TestOutcome>(question).finally(() => ended.abort());
  if (outcome === 'done' && !counted[id])
    say.warn(
      "No pulse has shown. If the meter's dial has turned, check the wires and the input's number. An S0 output has a plus and a minus, and works only one way round.",
    );
  return outcome;
}

function reportIntervalS({ settings }: BoardView, { listenOnly }: DeviceType): number {
  return listenOnly ? USUAL_REPORT_S : Number(settings.send_interval_ms ?? 0) / 1000;
}

function describePulses(
  counted: Record<string, number>,
  id: string,
  meter: PulseTest['meter'],
  otherInputs: string[],
): string {
  const pulses = counted[id];
  const busy = otherInputs.find((other) => counted[other]);
  if (!pulses) return `no pulse yet on input ${id}${busy === undefined ? '' : `, but input ${busy} has pulses`}`;
  const { unit, pulsesPerUnit } = scaleOf(meter as CounterConfig);
  const used = unit === PLAIN_PULSES ? '' : `, which is ${shown(pulses / pulsesPerUnit)} ${unit}`;
  return `${pulses} pulse${pulses === 1 ? '' : 's'} so far${used}`;
}
