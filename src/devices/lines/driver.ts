import { type Cause, monotonicMs } from '../../common/index.ts';
import type { CounterReport, Rules } from '../../metering/index.ts';
import type {
  CounterConfig,
  CountersConfig,
  Driver,
  FieldValue,
  FieldValues,
  Link,
  SensorsConfig,
} from '../contract/index.ts';
import { isText, listenTo } from '../text/index.ts';
import type { Conduct } from './conduct.ts';
import { CounterField } from './counter-field.ts';
import { Heard } from './heard.ts';
import { whyMissing, whyNoneComes } from './missing.ts';
import { paced } from './pace.ts';
import { fieldsIn } from './protocol.ts';
import { BELOW_ZERO, countIn, measurementIn, type Reading } from './readings.ts';
import { NO_NUMBER } from './words.ts';

/** An emonTx saves its counts at every 200 pulses, and goes on from those after a power cut. */
const RULES: Rules = {
  modulus: Number.MAX_SAFE_INTEGER,
  maxPerSecond: 1000,
  independentCounts: { mayStepBackBy: 500 },
  mayReportOnlyPulses: true,
};

export type LinesOptions = { counters: CountersConfig; sensors: SensorsConfig; silent_after_s: number };
/** `everHeard`: those of the listed fields that have ever come. `conducts`: by counter. */
export type LinesMemory = { everHeard: string[]; conducts: Record<string, Conduct> };

interface Listed {
  id: string;
  /** Undefined for a sensor. */
  counter?: CounterField;
  /** The fields of the last line that had it. Undefined until it has come over this connection. */
  lastLine?: FieldValues;
  reading?: Reading;
  usableAtMs: number;
  /** The gateway has been told that its value is unknown. */
  isMissing: boolean;
  wasBooked?: boolean;
}

export function connect(link: Link<LinesOptions, LinesMemory>): Driver {
  const { memory } = link;
  const silentAfterMs = link.config.silent_after_s * 1000;
  const heard = new Heard();
  let config = link.config;
  let listed = listedIn(link, []);
  /** The time of the last line, and of the last one that showed the sketch running. */
  let heardAtMs = Number.NEGATIVE_INFINITY;
  let aliveAtMs = heardAtMs;
  const reportSensor = paced(link.timers, (id, value) => {
    // A reload may have removed the sensor during its pause.
    if (Object.hasOwn(link.config.sensors, id)) link.report({ kind: 'sensor', id, value });
  });

  /** Tells whether the line shows that the sketch is running. */
  function onLine({ line, fields }: { line: string; fields: FieldValues }): boolean {
    // A reload must work before the device is online too, as it may correct the name that keeps it offline.
    if (config !== link.config) listed = listedIn(link, listed);
    config = link.config;
    const come = listed.filter(({ id }) => fields.has(id));
    const hasFields = come.length > 0 || hasNumber(fields);
    if (hasFields) heard.noteNames(fields.keys());
    else heard.noteText(line);
    for (const field of come) read(field, fields);
    reportCounts(come);
    // A field that comes only at a pulse is still due when the others of its line come.
    for (const { id, counter, lastLine } of listed)
      if (counter?.comesAtPulses && !fields.has(id) && [...fields.keys()].some((name) => lastLine?.has(name)))
        counter.miss();
    const isAlive = come.length > 0 || (hasFields && (listed.length === 0 || listed.some(comesAtPulses)));
    heardAtMs = monotonicMs();
    if (isAlive) aliveAtMs = heardAtMs;
    // The counts go first, as they show a swapped port. A sensor that has not come yet loses its value of an earlier run.
    for (const { id, counter, reading } of isAlive ? listed : [])
      if (!counter && (fields.has(id) || reading === undefined))
        reportSensor(id, typeof reading === 'number' ? reading : null);
    const isOnline = Number.isFinite(aliveAtMs);
    if (hasFields || !isOnline) showMissing(isOnline);
    return isAlive;
  }

  function read(field: Listed, fields: FieldValues): void {
    const { id, counter } = field;
    const before = field.lastLine?.get(id);
    const now = fields.get(id) as FieldValue;
    field.lastLine = fields;
    // Damage can turn a number's last digit into a letter, so a unit that is new must come twice.
    const printed = now.unit && before && before.value !== null && !before.unit ? NO_NUMBER : now;
    if (!counter) {
      field.reading = measurementIn(printed, config.sensors[id] ?? {}, fields.has('MSG') && /^t\d+$/i.test(id));
    } else {
      const meter = config.counters[id] as CounterConfig;
      field.reading = countIn(printed, meter);
      if (typeof field.reading === 'number') counter.observe(field.reading, heard.texts, meter.counts === 'per_line');
      else counter.miss();
      link.problems.set(`count ${id}`, counter.problem);
    }
    if (faultOf(field)) return;
    field.usableAtMs = monotonicMs();
    if (!counter) field.isMissing = false;
    if (!memory.everHeard?.includes(id)) memory.everHeard = [...(memory.everHeard ?? []), id];
  }

  function reportCounts(come: Listed[]): void {
    const report: CounterReport = { counts: {} };
    for (const field of come) {
      const { id, counter, reading } = field;
      if (!counter || typeof reading !== 'number') continue;
      report.counts[id] = reading;
      if (counter.mayBeBooked) {
        report.booted ||= counter.hasBooted;
        report.resumed ||= counter.hasBooted || field.isMissing;
        Object.assign(field, { isMissing: false, wasBooked: true });
      } else {
        report.unproven = [...(report.unproven ?? []), id];
        // Its rate would stand still meanwhile.
        if (field.wasBooked || counter.problem) markMissing(field);
      }
    }
    if (Object.keys(report.counts).length === 0) return;
    const perLine = Object.keys(config.counters).filter((id) => config.counters[id]?.counts === 'per_line');
    link.reportCounts({ ...report, perLine }, RULES);
  }

  function markMissing(field: Listed): void {
    if (field.isMissing) return;
    field.isMissing = true;
    if (field.counter) link.report({ kind: 'no_count', id: field.id });
    else reportSensor(field.id, null);
  }

  function showMissing(isOnline: boolean): void {
    const missing = listed.filter((field) => {
      const isOverdue = !comesAtPulses(field) && monotonicMs() - field.usableAtMs > silentAfterMs;
      return isOverdue || (heard.isEnough && !memory.everHeard?.includes(field.id));
    });
    missing.forEach(markMissing);
    const faults = missing.map((field) => ({ id: field.id, fault: faultOf(field) }));
    if (isOnline) link.problems.set('fields', listed.length > 0 ? whyMissing(faults, heard) : whyNoneIsHeard());
    else if (missing.length === listed.length && heard.isEnough) link.problems.set('connection', whyNoneIsHeard());
  }

  function whyNoneIsHeard(): Cause {
    return whyNoneComes(
      listed.map(({ id }) => id),
      heard,
    );
  }

  return listenTo(link, {
    decode(line) {
      const fields = fieldsIn(line);
      return hasNumber(fields) || isText(line) ? { line, fields } : undefined;
    },
    onMessage: onLine,
    silentAfterMs: () => silentAfterMs,
    adviceOnSilence: 'Check its power, the port and the baud rate. If it prints less often, raise silent_after_s.',
    // Lines that went on for long after the last listed field show that the device is not dead.
    causeOfSilence: () => (heardAtMs > aliveAtMs + silentAfterMs / 2 ? whyNoneIsHeard() : undefined),
  });
}

/** What is known of a field is kept for as long as it stays listed. */
function listedIn({ config, memory, problems }: Link<LinesOptions, LinesMemory>, before: Listed[]): Listed[] {
  const { counters, sensors } = config;
  memory.conducts ??= {};
  const { conducts } = memory;
  for (const id of Object.keys(conducts)) if (!(id in counters)) delete conducts[id];
  for (const { id, counter } of before) if (counter && !(id in counters)) problems.set(`count ${id}`, undefined);
  const fieldOf = (id: string, isCounter: boolean): Listed =>
    before.find((field) => field.id === id && !field.counter === !isCounter) ?? {
      id,
      counter: isCounter ? new CounterField(id, conducts) : undefined,
      usableAtMs: monotonicMs(),
      isMissing: false,
    };
  return [counters, sensors].flatMap((group) => Object.keys(group).map((id) => fieldOf(id, group === counters)));
}

function hasNumber(fields: FieldValues): boolean {
  for (const { value } of fields.values()) if (value !== null) return true;
  return false;
}

function comesAtPulses({ counter }: Listed): boolean {
  return counter?.comesAtPulses ?? false;
}

function faultOf({ reading, counter }: Listed): string | undefined {
  if (typeof reading !== 'number') return reading;
  return reading < 0 && counter && !counter.mayBeBooked && !counter.problem ? BELOW_ZERO : undefined;
}
