export type ChartKind = 'hour' | 'day' | 'month';

/** What `/api/use` gives the page. */
export interface Chart {
  unit: string;
  /** The `before` that gives the periods before these. Null where the record has none. */
  earlier: number | null;
  periods: ChartPeriod[];
}

export interface ChartPeriod {
  /** In the gateway's zone, as 2026-10-25T02:00:00+01:00. */
  start: string;
  /** Null outside the record. */
  used: number | null;
  estimated: boolean;
}
