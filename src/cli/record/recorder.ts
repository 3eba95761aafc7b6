import { randomBytes } from 'node:crypto';
import { ExplainedError, isRecord, Timers, tryJson, whenAborted } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import type { SampleBatch } from '../../devices/index.ts';
import { connectAs, Topics } from '../../outputs/mqtt/index.ts';
import type { CaptureFile, Progress } from './capture-file.ts';

/** Samples are requested for only this long at a time, so a recorder that is killed leaves nothing switched on. */
const LEASE_S = 10;
const RENEW_MS = 3000;
const ANSWER_MS = 5000;
/** The slowest converter takes 13 s for a sample. */
const SILENCE_MS = 30_000;
const LAST_BATCH_MS = 1500;
const COLUMNS = [
  'offset_us',
  'voltage',
  'current',
  'power',
  'shunt_voltage',
  'temperature',
  'chip_energy_j',
  'chip_charge_c',
] as const;

export interface Recording {
  durationS: number | undefined;
  signal: AbortSignal;
  onProgress(progress: Progress): void;
}

/** Fills `file` until the duration is over, the file is full or the signal comes. Throws where it had to end early. */
export async function recordSamples(
  config: Config,
  name: string,
  file: CaptureFile,
  recording: Recording,
): Promise<undefined> {
  const { durationS = Number.POSITIVE_INFINITY, signal, onProgress } = recording;
  const id = `record-${randomBytes(3).toString('hex')}`;
  const client = await connectAs('record', config, signal);
  const topics = new Topics(config.mqtt.base_topic);
  const samplesTopic = topics.device(name, 'samples');
  const resultTopic = topics.device(name, 'result');
  const configTopic = topics.device(name, 'config');
  const ending = new AbortController();
  const timers = new Timers(ending.signal);
  const finish = (): void => ending.abort('finished');
  const fail = (message: string): void => ending.abort(new ExplainedError(message));
  let cancelTimeout = timers.after(ANSWER_MS, () =>
    fail(`No gateway answers under ${topics.base}/. Start it, and see "tty2mqtt status".`),
  );
  const expectSamples = (): void => {
    cancelTimeout();
    cancelTimeout = timers.after(SILENCE_MS, () => fail(`No samples come from ${name}. See "tty2mqtt status".`));
  };
  let rawSamplesOn = false;
  let answered = false;

  const onBatch = (batch: SampleBatch): void => {
    if (file.progress.samples === 0 && Number.isFinite(durationS))
      timers.after(durationS * 1000 + LAST_BATCH_MS, finish);
    expectSamples();
    if (!file.add(batch, durationS)) finish();
    onProgress(file.progress);
  };
  client.on('message', (topic, bytes) => {
    const payload = tryJson(bytes.toString());
    if (!isRecord(payload) || ending.signal.aborted) return;
    try {
      if (topic === samplesTopic && isBatch(payload)) onBatch(payload);
      if (topic === configTopic) rawSamplesOn = payload.raw_samples === true && payload.streaming === true;
      if (topic !== resultTopic || payload.id !== id || answered) return;
      // Only a refusal of the first request ends the capture. A device that goes away later may return, leaving a gap.
      answered = true;
      if (payload.ok || rawSamplesOn) expectSamples();
      else fail(String(payload.error));
    } catch (error) {
      ending.abort(error);
    }
  });
  client.once('close', () => fail('The connection to the broker is lost.'));
  void whenAborted(signal).then(finish);

  const renew = (): unknown =>
    client.publish(
      topics.command(name, { kind: 'action', id: 'stream_samples' }),
      JSON.stringify({ id, seconds: LEASE_S }),
    );
  client.subscribe([configTopic, resultTopic, samplesTopic], renew);
  timers.every(RENEW_MS, renew);
  await whenAborted(ending.signal);
  client.end(true);
  if (ending.signal.reason instanceof Error) throw ending.signal.reason;
}

function isBatch(payload: object): payload is SampleBatch {
  const batch = payload as Partial<SampleBatch>;
  const length = batch.offset_us?.length;
  const isColumn = (column: unknown): boolean =>
    Array.isArray(column) && column.length === length && column.every(Number.isFinite);
  const hasHead = [batch.time_us, batch.device_time_us, batch.lost].every(Number.isFinite);
  return (
    hasHead && Array.isArray(batch.over_range ?? []) && length !== 0 && COLUMNS.every((name) => isColumn(batch[name]))
  );
}
