import type { ChartKind } from '../chart-data.ts';

export const UNKNOWN = '–';
const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];
const WEEKDAYS = ['Sun', 'Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat'];

// Numbers have a decimal point and no grouping, as a command takes them. "1,234" could mean two things.

/** With up to four significant digits, and never fewer than its whole part has. */
export function amount(value: number | null, unit = ''): string {
  if (value === null) return UNKNOWN;
  const digits = Math.abs(value) < 1000 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 };
  return `${value.toLocaleString('en', { useGrouping: false, ...digits })} ${unit}`.trim();
}

/** Cut off after four decimals, and not rounded, as a meter's dial is. Below 1, leading zeros do not count. */
export function dial(value: number, unit: string): string {
  const digits = value.toLocaleString('en', { useGrouping: false, maximumFractionDigits: 9 });
  return `${digits.replace(/^(0\.0*[1-9]\d{0,3}|[1-9]\d*\.\d{4})\d*/, '$1')} ${unit}`;
}

/** Goes by the text of `start`, because the browser may be in another zone than the gateway. */
export function periodName(start: string, by: ChartKind): string {
  const date = new Date(start.slice(0, 10));
  const day = date.getUTCDate();
  const month = MONTHS[date.getUTCMonth()];
  if (by === 'month') return `${day === 1 ? '' : `from ${day} `}${month} ${date.getUTCFullYear()}`;
  return `${WEEKDAYS[date.getUTCDay()]} ${day} ${month}${by === 'hour' ? ` ${start.slice(11, 16)}` : ''}`;
}

export function timeAndDay(time: string | number, timeZone: string | null): string {
  const style = { dateStyle: 'medium', timeStyle: 'short' } as const;
  try {
    return new Date(time).toLocaleString('en-GB', { ...style, timeZone: timeZone ?? undefined });
  } catch {
    // The browser does not know that zone.
    return new Date(time).toLocaleString('en-GB', { ...style, timeStyle: 'long' });
  }
}
