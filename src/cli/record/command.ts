import { existsSync } from 'node:fs';
import { extname } from 'node:path';
import { ExplainedError, own, UsageError } from '../../common/index.ts';
import { deviceTypeNamed, findPoint } from '../../devices/index.ts';
import { type ConfigOption, configFrom, ExitCode, untilStopped } from '../process.ts';
import { describeFlaws } from './format.ts';
import { CaptureFile, FORMATS, type Progress, recordSamples } from './index.ts';

export async function record(
  name: string,
  options: ConfigOption & { out: string; duration?: number; force?: boolean },
): Promise<void> {
  const stopped = untilStopped();
  const { out, duration, force = false } = options;
  const format = own(FORMATS, extname(out).toLowerCase());
  if (!format) throw new UsageError(`--out must end in ${Object.keys(FORMATS).join(', ')}.`);
  const config = configFrom(options);
  const monitors = Object.entries(config.devices)
    .filter(([, device]) =>
      findPoint(deviceTypeNamed(device.type)?.points(device, {}) ?? [], 'action', 'stream_samples'),
    )
    .map(([key]) => key);
  if (!monitors.includes(name))
    throw new UsageError(`${name} is no power monitor of this config. It has: ${monitors.join(', ') || 'none'}.`);
  if (existsSync(out) && !force) throw new ExplainedError(`${out} exists. Choose another name, or add --force.`);

  const describe = ({ samples, seconds, ...flaws }: Progress): string =>
    `${samples} samples in ${seconds.toFixed(1)} s, ${describeFlaws(flaws)}`;
  const onTerminal = process.stderr.isTTY;
  let shownSeconds = Number.NEGATIVE_INFINITY;
  const onProgress = (progress: Progress): void => {
    if (!onTerminal && progress.seconds - shownSeconds < 5) return;
    shownSeconds = progress.seconds;
    process.stderr.write(
      `${onTerminal ? '\r' : ''}Recording ${name}: ${describe(progress)}${onTerminal ? '\x1b[K' : '\n'}`,
    );
  };

  const file = new CaptureFile(out, name, format, force);
  const failure = await recordSamples(config, name, file, { durationS: duration, signal: stopped, onProgress }).catch(
    (error: Error) => error,
  );
  if (onTerminal) process.stderr.write('\r\x1b[K');
  if (file.progress.samples === 0) {
    file.discard();
    throw failure ?? new ExplainedError(`No samples came from ${name}, so no file was written.`);
  }
  file.finish();
  console.log(`${out}: ${describe(file.progress)}.`);
  if (file.full) console.log(`A page holds ${format.maxSamples} samples. Use .csv or .json for longer captures.`);
  if (failure) {
    console.error(`The capture ended early. ${failure.message}`);
    process.exitCode = ExitCode.failure;
  }
}
