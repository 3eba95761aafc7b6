export interface Row {
  /** Counts the samples, the lost ones too. */
  sequence: number;
  timeUs: number;
  voltage: number;
  current: number;
  power: number;
  /** A gateway of release 0.1 does not send these. */
  chip: Record<'vshunt_v' | 'temp_c' | 'energy_j' | 'charge_c', number | undefined>;
  /** Since the first sample, by the monitor's own timer. It never runs backwards. */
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
