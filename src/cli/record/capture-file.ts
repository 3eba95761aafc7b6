import { closeSync, existsSync, fsyncSync, ftruncateSync, openSync, renameSync, rmSync, writeSync } from 'node:fs';
import { ExplainedError, messageOf, VERSION } from '../../common/index.ts';
import type { SampleBatch } from '../../devices/index.ts';
import type { Format, Row } from './format.ts';
import { GapFinder } from './gaps.ts';

export interface Progress {
  samples: number;
  seconds: number;
  lost: number;
  gaps: number;
  overRange: number;
}

/** A capture being written to the disk. The file gets its final name only when it is complete. */
export class CaptureFile {
  readonly progress: Progress = { samples: 0, seconds: 0, lost: 0, gaps: 0, overRange: 0 };

  readonly #path: string;
  readonly #draft: string;
  readonly #device: string;
  readonly #format: Format;
  readonly #overwrite: boolean;
  readonly #descriptor: number;
  readonly #gaps = new GapFinder();
  #bytes = 0;
  #firstUs = 0;
  #streamUs = 0;
  #last: Row | undefined;

  constructor(path: string, device: string, format: Format, overwrite: boolean) {
    this.#path = path;
    this.#draft = `${path}.${process.pid}.part`;
    this.#device = device;
    this.#format = format;
    this.#overwrite = overwrite;
    try {
      this.#descriptor = openSync(this.#draft, 'wx');
    } catch (error) {
      throw new ExplainedError(`Cannot write ${path} (${messageOf(error)}). Choose another folder.`);
    }
    this.#write(format.head(device));
  }

  get full(): boolean {
    return this.progress.samples >= this.#format.maxSamples;
  }

  /** Adds the samples that lie within `durationS` of the first. False once the capture takes no more. */
  add(batch: SampleBatch, durationS: number): boolean {
    if (!this.#last) this.#firstUs = batch.time_us;
    const missing = this.#gaps.missingIn(batch);
    const overRange = new Set(batch.over_range);
    const rows: Row[] = [];
    const counts = { lost: 0, gaps: 0 };
    let previous = this.#last;
    for (const [index, offsetUs] of batch.offset_us.entries()) {
      const timeUs = batch.time_us + offsetUs;
      if (timeUs - this.#firstUs >= durationS * 1e6 || this.progress.samples + rows.length >= this.#format.maxSamples)
        break;
      const lost = missing.get(index) ?? 0;
      counts.lost += lost;
      counts.gaps += Math.sign(lost);
      const streamUs = batch.device_time_us + offsetUs;
      // A new stream restarts the monitor's timer, so the wall clock has to bridge the step.
      const stepUs =
        streamUs > this.#streamUs ? streamUs - this.#streamUs : Math.max(1, timeUs - (previous?.timeUs ?? 0));
      const deviceUs = previous ? previous.deviceUs + stepUs : 0;
      this.#streamUs = streamUs;
      previous = {
        sequence: previous ? previous.sequence + 1 + lost : 0,
        timeUs,
        deviceUs,
        voltage: batch.voltage[index] as number,
        current: batch.current[index] as number,
        power: batch.power[index] as number,
        shuntVoltage: batch.shunt_voltage[index] as number,
        temperature: batch.temperature[index] as number,
        energyJ: batch.chip_energy_j[index] as number,
        chargeC: batch.chip_charge_c[index] as number,
        overRange: overRange.has(index),
      };
      rows.push(previous);
    }
    if (!previous || rows.length === 0) return false;

    this.#write(this.#format.rows(rows, !this.#last));
    this.#last = previous;
    this.progress.samples += rows.length;
    this.progress.seconds = (previous.timeUs - this.#firstUs) / 1e6;
    this.progress.lost += counts.lost;
    this.progress.gaps += counts.gaps;
    this.progress.overRange += rows.filter((row) => row.overRange).length;
    return rows.length === batch.offset_us.length && !this.full;
  }

  finish(): void {
    const { samples, seconds, lost, gaps, overRange } = this.progress;
    const started = new Date(this.#firstUs / 1000).toISOString();
    this.#write(
      this.#format.tail({
        device: this.#device,
        started,
        duration_s: seconds,
        samples,
        lost,
        gaps,
        over_range: overRange,
        recorded_by: `tty2mqtt ${VERSION}`,
      }),
    );
    fsyncSync(this.#descriptor);
    closeSync(this.#descriptor);
    if (!this.#overwrite && existsSync(this.#path))
      throw new ExplainedError(`${this.#path} has appeared meanwhile. The capture is in ${this.#draft}.`);
    renameSync(this.#draft, this.#path);
  }

  discard(): void {
    closeSync(this.#descriptor);
    rmSync(this.#draft);
  }

  #write(text: string): void {
    const bytes = Buffer.from(text);
    try {
      for (let done = 0; done < bytes.length; )
        done += writeSync(this.#descriptor, bytes, done, bytes.length - done, this.#bytes + done);
      this.#bytes += bytes.length;
    } catch (error) {
      ftruncateSync(this.#descriptor, this.#bytes);
      throw new ExplainedError(
        `Cannot write ${this.#draft} (${messageOf(error)}). What was recorded so far is in that file.`,
      );
    }
  }
}
