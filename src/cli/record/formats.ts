import type { Format, Row } from './format.ts';
import { html } from './html.ts';

/** The shape that the vendor's viewer opens. */
const json: Format = {
  maxSamples: Number.POSITIVE_INFINITY,
  head: () => '{"samples":[\n',
  rows: (rows, first) => (first ? '' : ',\n') + rows.map(jsonOf).join(',\n'),
  tail: (meta) => `\n],"meta":${JSON.stringify(meta)}}\n`,
};

function jsonOf(row: Row): string {
  return JSON.stringify({
    seq: row.sequence,
    device_timestamp_us: row.deviceUs,
    device_timestamp_unix_us: row.timeUs,
    over_range: row.overRange || undefined,
    engineering: {
      vbus_v: row.voltage,
      current_a: row.current,
      power_w: row.power,
      vshunt_v: row.shuntVoltage,
      temp_c: row.temperature,
      energy_j: row.energyJ,
      charge_c: row.chargeC,
    },
  });
}

const csv: Format = {
  maxSamples: Number.POSITIVE_INFINITY,
  head: () => 'seq,time_unix_us,voltage_v,current_a,power_w,over_range\n',
  rows: (rows) =>
    rows
      .map(
        (row) => `${row.sequence},${row.timeUs},${row.voltage},${row.current},${row.power},${Number(row.overRange)}\n`,
      )
      .join(''),
  tail: () => '',
};

export const FORMATS: Record<string, Format> = { '.json': json, '.csv': csv, '.html': html };
