import { type Answer, hex, isRecord, printable, sendLine, shellHint, significant } from '../../common/index.ts';
import type { CounterValues, CoverValues } from '../../gateway/index.ts';
import type { DeviceStatus, LightPayload, Status, ValueStatus } from '../../outputs/index.ts';

const STYLES = { bold: 1, dim: 2, red: 31, green: 32 };
/** Many short values of these kinds share one row. */
const GROUPS: Partial<Record<ValueStatus['kind'], string>> = { input: 'Inputs', relay: 'Relays', light: 'Lights' };
const UNKNOWN = '–';

const GATEWAY_WORDS: Record<Status['gateway'], string> = {
  online: 'online',
  offline: 'offline',
  unknown: 'not found: is it running, is mqtt.base_topic the same, and may this user read it?',
  unreachable: 'unknown: the broker is away',
};

interface Row {
  label: string;
  text: string;
  ageS: number | null;
}

export function isFancy(): boolean {
  return Boolean(process.stdout.isTTY) && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}

export function renderStatus(status: Status, lineToPaste: (answer: Answer) => string = sendLine): string[] {
  const { base_topic: base, gateway, broker_connected: isConnected, version, problems, devices } = status;
  const state = gateway === 'online' && !isConnected ? 'online, with no broker' : GATEWAY_WORDS[gateway];
  const lines = [
    `${paint('bold', base)}  ${paint(isConnected ? 'green' : 'red', state)}  ${paint('dim', version ?? '')}`,
  ];
  const problemsOf = (owner: string | null): string[] =>
    problems
      .filter(({ device }) => device === owner)
      .flatMap(({ code, message, answers = [] }) => [
        `  ${paint('red', `Problem (${code}): ${message.replace(shellHint(answers), '')}`)}`,
        ...answers.map((answer) => `    ${printable(lineToPaste(answer))}`),
      ]);
  lines.push(...problemsOf(null));

  const rows = new Map(Object.values(devices).map((device) => [device, rowsOf(device.values)]));
  const labelWidth = Math.max(0, ...[...rows.values()].flat().map(({ label }) => label.length));
  for (const [name, device] of Object.entries(devices)) {
    const isAProblem = problems.some(({ message }) => message === device.last_error);
    lines.push(
      '',
      ...heading(name, { ...device, last_error: isAProblem ? null : device.last_error }),
      ...problemsOf(name),
    );
    for (const { label, text, ageS } of rows.get(device) ?? []) {
      lines.push(
        `  ${printable(label).padEnd(labelWidth)}  ${paint('dim', formatAge(ageS).padStart(6))}  ${printable(text)}`,
      );
    }
  }
  return lines.map((line) => line.trimEnd());
}

/** Names and errors come from the broker, and must not steer the terminal. */
function paint(style: keyof typeof STYLES, text: string): string {
  return isFancy() ? `\x1b[${STYLES[style]}m${printable(text)}\x1b[0m` : printable(text);
}

function heading(name: string, { type, port, online, last_error: error }: DeviceStatus): string[] {
  const title = `${paint('bold', name)}  ${online ? paint('green', 'online') : paint('red', 'offline')}  ${paint('dim', `${type} on ${port}`)}`;
  return error ? [title, `  ${paint(online ? 'dim' : 'red', `Last error: ${error}`)}`] : [title];
}

function rowsOf(values: ValueStatus[]): Row[] {
  const single = values
    .filter(({ kind }) => !GROUPS[kind])
    .map((value) => ({ label: value.label, text: format(value), ageS: value.age_s }));
  const grouped = Object.entries(GROUPS).flatMap(([kind, label]) => {
    const members = values.filter((value) => value.kind === kind);
    const ages = members.flatMap(({ age_s: ageS }) => ageS ?? []);
    const text = members.map((value) => `${value.label} ${format(value)}`).join(' · ');
    return members.length > 0 ? [{ label, text, ageS: ages.length > 0 ? Math.min(...ages) : null }] : [];
  });
  return [...single, ...grouped];
}

function format({ kind, value, unit }: ValueStatus): string {
  if (value === null) return UNKNOWN;
  if (kind === 'counter' && isRecord(value)) {
    const { total, reading, unit: totalUnit, rate, rate_unit: rateUnit } = value as unknown as CounterValues;
    const dial = reading === total ? '' : ` (dial ${reading})`;
    return `${total} ${totalUnit}${dial}${typeof rate === 'number' ? ` · ${significant(rate, 4)} ${rateUnit}` : ''}`;
  }
  if (kind === 'cover' && isRecord(value)) {
    const { state, position } = value as unknown as CoverValues;
    return `${state ?? UNKNOWN}${position === null ? '' : ` · ${position} %`}`;
  }
  if (kind === 'light' && isRecord(value)) {
    const { state, color, brightness } = value as unknown as LightPayload;
    const dimmed = brightness < 255 ? ` ${Math.round(brightness / 2.55)} %` : '';
    return state === 'ON' ? `#${hex(color.r, 2)}${hex(color.g, 2)}${hex(color.b, 2)}${dimmed}` : 'OFF';
  }
  return typeof value === 'number'
    ? `${Math.abs(value) < 1000 ? significant(value, 5) : value.toFixed(1)} ${unit ?? ''}`
    : String(value);
}

function formatAge(seconds: number | null): string {
  if (seconds === null) return '';
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} d`;
}
