// A sketch's count may have decimals, as 12.345 kWh has. Its last digit then stands for what is otherwise a pulse.

const MOST_DECIMALS = 6;
const FINEST_PER_PULSE = 10 ** MOST_DECIMALS;

/** Rounds the float noise out of a sum of counts. */
export function tidyCount(count: number): number {
  return Number.isInteger(count) ? count : Math.round(count * FINEST_PER_PULSE) / FINEST_PER_PULSE + 0;
}

/** The finest last digit of these counts: 1 for whole ones, and 0.001 for 12.345. */
export function lastDigitOf(...counts: number[]): number {
  let decimals = 0;
  for (const count of counts)
    if (!Number.isInteger(count)) decimals = Math.max(decimals, String(tidyCount(count)).split('.')[1]?.length ?? 0);
  return 1 / 10 ** decimals;
}

export function roundedTo(digit: number, count: number, round = Math.round): number {
  return tidyCount(round(count / digit) * digit);
}
