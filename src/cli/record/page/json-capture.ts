import { MOST_SAMPLES_ON_A_PAGE } from '../format.ts';
import { Capture } from './capture.ts';

/** A browser holds the file several times over while it parses it. This is about a full page of `record`'s samples. */
const MOST_MEGABYTES = 300;
const VALUES = ['vbus_v', 'current_a', 'power_w'] as const;
const CLOCKS = ['device_timestamp_unix_us', 'device_timestamp_us', 'host_timestamp_us', 'timestamp_us'] as const;
/** The vendor's `seq` is the number of a frame, which has one byte. */
const FRAME_NUMBERS = 256;
const WHAT_OPENS = 'Open a .json file from "tty2mqtt record", or from the monitor\'s own program.';
const IF_TOO_LARGE = 'Record a shorter time, with --duration.';

type Sample = Partial<Record<'seq' | 'over_range' | (typeof CLOCKS)[number], unknown>> & {
  engineering?: Partial<Record<(typeof VALUES)[number], unknown>>;
};

/** `record` writes `samples`. The vendor's program writes that too, or else a bundle of `sources`. */
interface CaptureJson {
  samples?: unknown;
  sources?: { pico?: { samples?: unknown } };
  meta?: { recorded_by?: unknown };
}

/** Throws an error whose message says what is wrong with the file. */
export async function captureInFile(file: File): Promise<Capture> {
  if (file.size > MOST_MEGABYTES * 1e6)
    throw new Error(
      `It has ${Math.ceil(file.size / 1e6)} MB, and a page opens up to ${MOST_MEGABYTES} MB. ${IF_TOO_LARGE}`,
    );
  const json = parsed(await file.text());
  const samples = samplesIn(json);
  // A clock that was never set gives 0 throughout.
  const clock = CLOCKS.find((name) => samples.at(-1)?.[name]) ?? CLOCKS[0];
  const timesUs = Float64Array.from(samples, (sample, index) => numberIn(sample?.[clock], clock, index));
  const usualStepUs = medianStep(timesUs);
  const numbersEachSample = String(json?.meta?.recorded_by).startsWith('tty2mqtt');

  const capture = new Capture(file.name, samples.length);
  for (const [index, timeUs] of timesUs.entries()) {
    const skipped = Number(samples[index]?.seq) - Number(samples[index - 1]?.seq) - 1;
    const room = Math.round((timeUs - (timesUs[index - 1] ?? timeUs)) / usualStepUs) - 1;
    // The monitor's other frames take numbers too, so for the vendor's file only the time tells how many are lost.
    const mayHaveLost = skipped % FRAME_NUMBERS !== 0 || room >= FRAME_NUMBERS / 2;
    const lost = numbersEachSample ? skipped : mayHaveLost ? room : 0;
    const values = VALUES.map((name) => numberIn(samples[index]?.engineering?.[name], `engineering.${name}`, index));
    capture.add(timeUs, lost || 0, values, samples[index]?.over_range === true);
  }
  return capture;
}

function parsed(text: string): CaptureJson | null {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error(`It is not JSON, or its end is missing. ${WHAT_OPENS}`);
  }
}

function samplesIn(json: CaptureJson | null): (Sample | null)[] {
  const samples = json?.sources?.pico?.samples ?? json?.samples;
  if (!Array.isArray(samples) || samples.length === 0)
    throw new Error(`It holds no samples of a power monitor. ${WHAT_OPENS}`);
  if (samples.length > MOST_SAMPLES_ON_A_PAGE) {
    const has = samples.length.toLocaleString('en');
    const most = MOST_SAMPLES_ON_A_PAGE.toLocaleString('en');
    throw new Error(`It has ${has} samples, and a page holds up to ${most}. ${IF_TOO_LARGE}`);
  }
  return samples;
}

function numberIn(value: unknown, name: string, index: number): number {
  if (typeof value === 'number' && Number.isFinite(Math.fround(value))) return value;
  throw new Error(`Its sample ${index + 1} has no number in ${name}. ${WHAT_OPENS}`);
}

function medianStep(timesUs: Float64Array): number {
  const steps = timesUs.subarray(1).map((timeUs, index) => timeUs - (timesUs[index] as number));
  return Math.max(1, steps.sort()[steps.length >> 1] ?? 1);
}
