import { monotonicMs } from '../../common/index.ts';
import type { Rules } from '../../metering/index.ts';
import { quote } from '../../schema/index.ts';
import type { CountersConfig, Driver, FieldValues, Link, SensorsConfig } from '../contract/index.ts';
import { isText, listenTo } from '../text/index.ts';
import { fieldsIn } from './protocol.ts';

/** An emonTx saves its counts at every 200 pulses, and goes on from those after a power cut. */
const RULES: Rules = { modulus: Number.MAX_SAFE_INTEGER, maxPerSecond: 1000, mayStepBackBy: 500 };
/** A field that has never come is missing once another has come this often. */
const ROUNDS = 3;
const MOST_NAMES = 64;
const SHOWN_NAME = /^[ -~]{1,40}$/;

export type LinesOptions = { counters: CountersConfig; sensors: SensorsConfig; silent_after_s: number };
/** `came`: the listed fields that have ever come. */
export type LinesMemory = { came: string[] };

export function connect(link: Link<LinesOptions, LinesMemory>): Driver {
  const { counters, sensors, silent_after_s: silentAfterS } = link.config;
  const listed = [
    ...Object.keys(counters).map((id) => ({ id, isCounter: true })),
    ...Object.keys(sensors).map((id) => ({ id, isCounter: false })),
  ].map((each) => ({ ...each, cameAtMs: monotonicMs(), isMissing: false, fault: 'does not come' }));
  const timesHeard = new Map<string, number>();
  let lastText: string | undefined;

  function onFields(fields: FieldValues): void {
    const counts: Record<string, number> = {};
    let resumed = false;
    for (const field of listed) {
      const { id, isCounter } = field;
      const value = fields.get(id);
      if (value === undefined) continue;
      if (!isCounter) link.report({ kind: 'sensor', id, value });
      if (value === null || (isCounter && !(Number.isSafeInteger(value) && value >= 0))) {
        field.fault = isCounter ? 'is not a whole number from 0 up, as a counter must be' : 'holds no number';
        continue;
      }
      if (isCounter) counts[id] = value;
      resumed ||= isCounter && field.isMissing;
      Object.assign(field, { cameAtMs: monotonicMs(), isMissing: false, fault: 'does not come' });
      if (!link.memory.came?.includes(id)) link.memory.came = [...(link.memory.came ?? []), id];
    }
    if (Object.keys(counts).length > 0) link.reportCounts({ counts, resumed }, RULES);
  }

  function noteNames(fields: FieldValues): void {
    // Damage makes names that come only once.
    if (timesHeard.size >= MOST_NAMES) for (const [name, times] of timesHeard) if (times === 1) timesHeard.delete(name);
    for (const name of fields.keys())
      if (timesHeard.has(name) || (timesHeard.size < MOST_NAMES && SHOWN_NAME.test(name)))
        timesHeard.set(name, (timesHeard.get(name) ?? 0) + 1);
  }

  function showMissing(): void {
    const hasComeRound = Math.max(...timesHeard.values()) >= ROUNDS;
    for (const field of listed) {
      const { id, isCounter, cameAtMs, isMissing } = field;
      const isOverdue = monotonicMs() - cameAtMs > silentAfterS * 1000;
      if (isMissing || !(isOverdue || (hasComeRound && !link.memory.came?.includes(id)))) continue;
      field.isMissing = true;
      link.report(isCounter ? { kind: 'no_count', id } : { kind: 'sensor', id, value: null });
    }
    const faults = listed.filter(({ isMissing }) => isMissing).map(({ id, fault }) => `The field ${id} ${fault}.`);
    if (listed.length === 0) faults.push('No field is listed under counters or sensors.');
    const names = [...timesHeard].filter(([, times]) => times > 1 || !hasComeRound).map(([name]) => name);
    const message = `${faults.join(' ')} The device sends ${names.join(', ')}. Correct the config, where case counts, or check the sensor.`;
    link.problems.set('fields', faults.length > 0 ? { code: 'field_missing', message } : undefined);
  }

  return listenTo<FieldValues | string>(link, {
    decode: (line) => fieldsIn(line) ?? (isText(line) ? line : undefined),
    onMessage(message): boolean {
      if (typeof message === 'string') lastText = message;
      // A boot text may look like a field, as in `describe:EmonTX3CM`.
      else if ([...message.values()].some((value) => value !== null) || listed.some(({ id }) => message.has(id))) {
        lastText = undefined;
        onFields(message);
        noteNames(message);
        showMissing();
        return true;
      }
      return false;
    },
    silentAfterMs: () => silentAfterS * 1000,
    adviceOnSilence: () =>
      lastText === undefined
        ? 'Check its power, the port and the baud rate. If it prints less often, raise silent_after_s.'
        : `It last sent ${quote(lastText)}, which is not a line of fields such as a:1,b:2 or a=1 b=2.`,
  });
}
