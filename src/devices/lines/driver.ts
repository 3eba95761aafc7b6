import { monotonicMs } from '../../common/index.ts';
import type { Rules } from '../../metering/index.ts';
import { quote } from '../../schema/index.ts';
import type { CountersConfig, Driver, FieldValues, Link, SensorsConfig } from '../contract/index.ts';
import { isText, listenTo } from '../text/index.ts';
import { paced } from './pace.ts';
import { fieldsIn } from './protocol.ts';

/** An emonTx saves its counts at every 200 pulses, and goes on from those after a power cut. */
const RULES: Rules = {
  modulus: Number.MAX_SAFE_INTEGER,
  maxPerSecond: 1000,
  independentCounts: { mayStepBackBy: 500 },
  mayReportOnlyPulses: true,
};
/** A field that has never come is missing once another has come this often. */
const HEARD_ENOUGH_TIMES = 3;
const MOST_NAMES = 64;
const SHOWN_NAME = /^[ -~]{1,40}$/;

export type LinesOptions = { counters: CountersConfig; sensors: SensorsConfig; silent_after_s: number };
/** `everHeard`: those of the listed fields that have ever come. */
export type LinesMemory = { everHeard: string[] };

interface Listed {
  id: string;
  isCounter: boolean;
  /** Undefined until it has come over this connection. */
  value?: number | null;
  usableAtMs: number;
  isMissing: boolean;
  /** How often in a row a counter has risen by one. A field that comes only at a pulse is not missed in between. */
  singlePulses?: number;
  fault?: string;
  /** How many lines of text had come before its last value, and whether any came just before that. */
  textsAtLast: number;
  wasAfterText?: boolean;
}

export function connect(link: Link<LinesOptions, LinesMemory>): Driver {
  const silentAfterS = link.config.silent_after_s;
  let listed = listedIn(link.config, []);
  const timesHeard = new Map<string, number>();
  let lastText: string | undefined;
  let texts = 0;
  const reportSensor = paced(link.timers, (id, value) => {
    // A reload may have removed the sensor during its pause.
    if (Object.hasOwn(link.config.sensors, id)) link.report({ kind: 'sensor', id, value });
  });

  function onFields(fields: FieldValues): void {
    const counts: Record<string, number> = {};
    let resumed = false;
    let booted = false;
    for (const field of listed) {
      const { id, isCounter } = field;
      const value = fields.get(id);
      if (value === undefined) continue;
      if (isCounter && isCount(value)) counts[id] = value;
      // A fall after text means a boot, unless this sketch prints text between its values anyway.
      const { textsAtLast, wasAfterText } = field;
      booted ||= isCounter && texts > textsAtLast && !wasAfterText && (value ?? 0) < (field.value ?? 0);
      Object.assign(field, { textsAtLast: texts, wasAfterText: texts > textsAtLast && field.value !== undefined });
      const singlePulses = isCounter && value === (field.value ?? 0) + 1 ? (field.singlePulses ?? 0) + 1 : 0;
      Object.assign(field, { value, singlePulses, fault: faultOf(value, field) });
      if (field.fault) continue;
      resumed ||= isCounter && field.isMissing;
      Object.assign(field, { usableAtMs: monotonicMs(), isMissing: false });
      if (!link.memory.everHeard?.includes(id)) link.memory.everHeard = [...(link.memory.everHeard ?? []), id];
    }
    if (Object.keys(counts).length > 0) link.reportCounts({ counts, booted, resumed: resumed || booted }, RULES);
    // The counts go first, as they show a swapped port. A sensor that has not come yet loses its value of an earlier run.
    for (const { id, isCounter, value } of listed)
      if (!isCounter && (fields.has(id) || value === undefined)) reportSensor(id, value ?? null);
  }

  function noteNames(fields: FieldValues): void {
    // Damage makes names that come only once.
    if (timesHeard.size >= MOST_NAMES) for (const [name, times] of timesHeard) if (times === 1) timesHeard.delete(name);
    for (const name of fields.keys())
      if (timesHeard.has(name) || (timesHeard.size < MOST_NAMES && SHOWN_NAME.test(name)))
        timesHeard.set(name, (timesHeard.get(name) ?? 0) + 1);
  }

  function showMissing(): void {
    const hasHeardEnough = Math.max(...timesHeard.values()) >= HEARD_ENOUGH_TIMES;
    for (const field of listed) {
      const { id, isCounter, usableAtMs, isMissing, singlePulses = 0 } = field;
      const isOverdue = singlePulses < HEARD_ENOUGH_TIMES && monotonicMs() - usableAtMs > silentAfterS * 1000;
      if (isMissing || !(isOverdue || (hasHeardEnough && !link.memory.everHeard?.includes(id)))) continue;
      field.isMissing = true;
      if (isCounter) link.report({ kind: 'no_count', id });
      else reportSensor(id, null);
    }
    const faults = listed
      .filter(({ isMissing }) => isMissing)
      .map(({ id, fault = 'does not come' }) => `The field ${id} ${fault}.`);
    if (listed.length === 0) faults.push('No field is listed under counters or sensors.');
    const names = [...timesHeard].filter(([, times]) => times > 1 || !hasHeardEnough).map(([name]) => name);
    const message = `${faults.join(' ')} The device sends ${names.join(', ')}. Correct the config, where case counts, or check the sensor.`;
    link.problems.set('fields', faults.length > 0 ? { code: 'field_missing', message } : undefined);
  }

  return listenTo<FieldValues | string>(link, {
    decode: (line) => fieldsIn(line) ?? (isText(line) ? line : undefined),
    onMessage(message): boolean {
      if (typeof message === 'string') {
        lastText = message;
        texts++;
        return false;
      }
      // A boot text may look like a field, as in `describe:EmonTX3CM`.
      if ([...message.values()].some((value) => value !== null) || listed.some(({ id }) => message.has(id))) {
        lastText = undefined;
        onFields(message);
        noteNames(message);
        showMissing();
        return true;
      }
      return false;
    },
    reconfigure(): void {
      listed = listedIn(link.config, listed);
    },
    silentAfterMs: () => silentAfterS * 1000,
    adviceOnSilence: () =>
      lastText === undefined
        ? 'Check its power, the port and the baud rate. If it prints less often, raise silent_after_s.'
        : `It last sent ${quote(lastText)}, which is not a line of fields such as a:1,b:2 or a=1 b=2.`,
  });
}

/** What is known of a field that was listed `before` is kept. */
function listedIn({ counters, sensors }: LinesOptions, before: Listed[]): Listed[] {
  const fieldOf = (id: string, isCounter: boolean): Listed => {
    const known = before.find((field) => field.id === id && field.isCounter === isCounter);
    return known ?? { id, isCounter, usableAtMs: monotonicMs(), isMissing: false, textsAtLast: 0 };
  };
  return [counters, sensors].flatMap((group) => Object.keys(group).map((id) => fieldOf(id, group === counters)));
}

function isCount(value: number | null): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

function faultOf(value: number | null, { isCounter, value: before }: Listed): string | undefined {
  if (!isCounter) return value === null ? 'holds no number' : undefined;
  if (!isCount(value)) return 'is not a whole number from 0 up, as a counter must be';
  return value < (before ?? 0) ? 'keeps going down, so it cannot be a counter' : undefined;
}
