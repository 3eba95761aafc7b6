export const MOST_SAMPLES_ON_A_PAGE = 1_200_000;
/** A row in a page: time as a float64, sequence as a uint32, then three float32. */
export const PAGE_ROW_BYTES = 24;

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
}

export interface Meta {
  device: string;
  started: string;
  duration_s: number;
  samples: number;
  lost: number;
  gaps: number;
  recorded_by: string;
}

/** A file is written from front to back, so memory does not grow with its length. */
export interface Format {
  maxSamples: number;
  head(device: string): string;
  rows(rows: Row[], first: boolean): string;
  tail(meta: Meta): string;
}

export function describeGaps(lost: number, gaps: number): string {
  return gaps === 0 ? 'no gaps' : `${lost} lost in ${gaps} gap${gaps === 1 ? '' : 's'}`;
}
