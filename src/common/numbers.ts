/** Rounds away float noise. After a subtraction the noise is that of the larger operand: give it as `magnitude`. */
export function tidy(value: number, magnitude: number = value): number {
  const wholeDigits = Math.ceil(Math.log10(Math.abs(magnitude) + 1));
  return Number(value.toFixed(clamp(14 - wholeDigits, 0, 9))) + 0; // + 0 turns -0 into 0
}

export function significant(value: number, digits: number): number {
  return Number(value.toPrecision(digits)) + 0;
}

export function clamp(value: number, min: number, max: number): number {
  return Math.min(max, Math.max(min, value));
}

/** How far a counter that wraps at `modulus` has to count to get from one value to another. */
export function stepBetween(from: number, to: number, modulus: number): number {
  return to >= from ? to - from : to - from + modulus;
}

/** `'1'`, `'2'`, … up to and including `last`. */
export function numberedIds(first: number, last: number): string[] {
  const ids: string[] = [];
  for (let id = first; id <= last; id++) ids.push(String(id));
  return ids;
}

export function hex(value: number, digits: number): string {
  return value.toString(16).padStart(digits, '0');
}

export function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** With no exponent, which not every reader knows. */
export function plainDigits(value: number): string {
  const [, sign, first, rest = '', zeros] = /^(-?)(\d)\.?(\d+)?e-(\d+)$/.exec(String(value)) ?? [];
  return zeros ? `${sign}0.${'0'.repeat(Number(zeros) - 1)}${first}${rest}` : String(value);
}
