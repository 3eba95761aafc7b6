import type { Format } from './format.ts';
import { html } from './html.ts';

/** The shape that the vendor's viewer opens. */
const json: Format = {
  maxSamples: Number.POSITIVE_INFINITY,
  head: () => '{"samples":[\n',
  rows: (rows, first) =>
    (first ? '' : ',\n') +
    rows
      .map(({ sequence, timeUs, deviceUs, voltage, current, power, chip }) =>
        JSON.stringify({
          seq: sequence,
          device_timestamp_us: deviceUs,
          device_timestamp_unix_us: timeUs,
          engineering: { vbus_v: voltage, current_a: current, power_w: power, ...chip },
        }),
      )
      .join(',\n'),
  tail: (meta) => `\n],"meta":${JSON.stringify(meta)}}\n`,
};

const csv: Format = {
  maxSamples: Number.POSITIVE_INFINITY,
  head: () => 'seq,time_unix_us,voltage_v,current_a,power_w\n',
  rows: (rows) =>
    rows.map((row) => `${row.sequence},${row.timeUs},${row.voltage},${row.current},${row.power}\n`).join(''),
  tail: () => '',
};

export const FORMATS: Record<string, Format> = { '.json': json, '.csv': csv, '.html': html };
