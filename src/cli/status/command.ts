import { type ConfigOption, configFrom, ExitCode, untilStopped } from '../process.ts';
import { isHealthy, Observer, renderStatus, watch } from './index.ts';

export async function status(options: ConfigOption & { watch?: boolean; json?: boolean }): Promise<void> {
  const stopped = untilStopped();
  const observer = await Observer.connect(configFrom(options), stopped);
  await observer.waitForValues();
  if (options.watch) await watch(observer, process.stdout, stopped, options.json);
  else
    console.log(
      options.json
        ? JSON.stringify(observer.snapshot(), null, 2)
        : renderStatus(observer.snapshot(), process.stdout).join('\n'),
    );
  if (!isHealthy(observer.snapshot())) process.exitCode = ExitCode.failure;
}
