export const MOST_SAMPLES_ON_A_PAGE = 1_200_000;
/** A row in a page: time as a float64, sequence as a uint32, then three float32. */
export const PAGE_ROW_BYTES = 24;
/** Added to a page's sequence where the sample is over the range. */
export const OVER_RANGE_BIT = 2 ** 31;

export interface Row {
  /** Counts the samples, the lost ones too. */
  sequence: number;
  timeUs: number;
  voltage: number;
  current: number;
  power: number;
  shuntVoltage: number;
  temperature: number;
  energyJ: number;
  chargeC: number;
  /** The time since the first sample, by the monitor's own timer. Never runs backwards. */
  deviceUs: number;
  /** The true current is beyond what the sample shows. */
  overRange: boolean;
}

export interface Meta {
  device: string;
  started: string;
  duration_s: number;
  samples: number;
  lost: number;
  gaps: number;
  over_range: number;
  recorded_by: string;
}

/** A file is written from front to back, so memory does not grow with its length. */
export interface Format {
  maxSamples: number;
  head(device: string): string;
  rows(rows: Row[], first: boolean): string;
  tail(meta: Meta): string;
}

export function describeFlaws({ lost, gaps, overRange }: Record<'lost' | 'gaps' | 'overRange', number>): string {
  const missing = gaps === 0 ? 'no gaps' : `${lost} lost in ${gaps} gap${gaps === 1 ? '' : 's'}`;
  return overRange === 0 ? missing : `${missing}, ${overRange} over the range`;
}
