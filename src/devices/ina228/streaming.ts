import { type Cancel, clamp, ExplainedError } from '../../common/index.ts';
import type { Link } from '../contract/index.ts';
import type { Chip } from './chip.ts';
import { STREAM_DEFAULTS, type StreamSettings } from './description.ts';
import { MessageId } from './protocol/frame.ts';
import { ALL_CHANNELS, words } from './protocol/messages.ts';
import type { Requests } from './requests.ts';
import { Stream } from './stream.ts';

/** This many frames are 3 kB, which leaves room in a terminal's 4 kB buffer if the read timer is late. */
const FRAMES_PER_READ = 60;
const LONGEST_READ_INTERVAL_MS = 60;

/** Starts and stops the monitor's stream, to match the settings. */
export class Streaming {
  settings: StreamSettings = STREAM_DEFAULTS;
  current: Stream | undefined;

  readonly #link: Link;
  readonly #requests: Requests;
  readonly #chip: Chip;
  #previous: Stream | undefined;
  #cancelLease: Cancel | undefined;

  constructor(link: Link, requests: Requests, chip: Chip) {
    this.#link = link;
    this.#requests = requests;
    this.#chip = chip;
  }

  async apply(settings: StreamSettings): Promise<void> {
    // STREAM_START on a running stream reports the new period, and keeps the old.
    const mustStop = !settings.streaming || settings.sample_period_us !== this.settings.sample_period_us;
    if (this.current && mustStop) await this.stop();
    this.settings = settings;
    if (!settings.streaming) this.#link.report({ kind: 'no_measurement' });
    if (!this.current && settings.streaming) await this.#start(true);
    this.#configure();
  }

  async stop(): Promise<void> {
    await this.#requests.send(MessageId.streamStop);
    this.end();
  }

  /** Books and publishes what the running stream holds. */
  end(): void {
    this.#requests.batchReadsWhenIdle(0);
    this.current?.end();
    this.#previous = this.current ?? this.#previous;
    this.current = undefined;
  }

  /** Stops with the totals up to date. The accumulators must be booked before a new calibration changes their scale. */
  async stopWithTotalsBooked(): Promise<void> {
    const stream = this.current ?? (await this.#start(false));
    // With long averaging the last sample is seconds old, and all since then would be booked at the new scale.
    await this.#link.timers.waitFor<void>(2 * this.#chip.conversionMs + 1000, (done) => {
      stream.onFresh = done;
    });
    await this.stop();
  }

  leaseSamples(seconds: number): void {
    if (!this.settings.streaming) throw new ExplainedError('The stream is stopped. Set streaming to true first.');
    this.#cancelLease?.();
    this.#cancelLease = this.#link.timers.after(seconds * 1000, () => {
      this.#cancelLease = undefined;
      this.#configure();
    });
    this.#configure();
  }

  async #start(publishes: boolean): Promise<Stream> {
    const { sample_period_us: periodUs, window_ms: windowMs } = this.settings;
    // Create the stream before the command is sent: samples can come in the same read as the response.
    const stream = new Stream(this.#link, this.#chip, { windowMs, publishes, previous: this.#previous });
    this.current = stream;
    this.#configure();
    await this.#requests.send(MessageId.streamStart, words(periodUs, ALL_CHANNELS));
    this.#requests.batchReadsWhenIdle(clamp((FRAMES_PER_READ * periodUs) / 1000, 1, LONGEST_READ_INTERVAL_MS));
    return stream;
  }

  #configure(): void {
    if (!this.current) return;
    this.current.windowMs = this.settings.window_ms;
    this.current.batches = this.settings.raw_samples || this.#cancelLease !== undefined;
  }
}
