import { type Answer, ExplainedError, messageOf, sendLine } from '../../common/index.ts';
import { loadConfigWithSecretsOf } from '../../config/index.ts';
import { NoSocketError, type SocketClient } from '../../outputs/socket/index.ts';
import { localGateway } from '../local-gateway.ts';
import { type ConfigOption, ExitCode, untilStopped } from '../process.ts';
import { isHealthy, type Observer } from './observer.ts';
import { SocketObserver } from './socket-observer.ts';
import { renderStatus } from './table.ts';
import { watch } from './watch.ts';

export async function status(options: ConfigOption & { watch?: boolean; json?: boolean }): Promise<void> {
  const stopped = untilStopped();
  const { client, file, configError } = localGateway(options);
  const { observer, socketError } = await observe(client, file, stopped);
  await observer.waitForValues();
  if (socketError) {
    console.error('This comes from the broker, as no gateway of this config can be asked on this machine.');
    if (observer.status().gateway === 'unknown') console.error(socketError.message);
  }
  const lineToPaste = (answer: Answer): string =>
    socketError
      ? `${sendLine(answer)}  # on the gateway's machine`
      : (process.env.SUDO_USER ? 'sudo ' : '') + sendLine(answer, options.config ? ['--config', forShell(file)] : []);
  if (options.watch) await watch(observer, stopped, { asJson: options.json, lineToPaste });
  else if (options.json) console.log(JSON.stringify(observer.status(), null, 2));
  else console.log(renderStatus(observer.status(), lineToPaste).join('\n'));
  if (configError) throw configError;
  if (!isHealthy(observer.status())) process.exitCode = ExitCode.failure;
}

/** `socketError` says why the broker is asked instead of the gateway. */
async function observe(
  client: SocketClient,
  file: string,
  signal: AbortSignal,
): Promise<{ observer: Observer; socketError?: NoSocketError }> {
  try {
    return { observer: await SocketObserver.connect(client, signal) };
  } catch (error) {
    if (!(error instanceof NoSocketError)) throw error;
    return { observer: await observeBroker(file, error, signal), socketError: error };
  }
}

/** For a gateway on another machine, or one that has stopped. */
async function observeBroker(file: string, socketError: NoSocketError, signal: AbortSignal): Promise<Observer> {
  const { BrokerObserver } = await import('./broker-observer.ts');
  const config = loadConfigWithSecretsOf(['mqtt'], file, process.env);
  return BrokerObserver.connect(config, signal).catch((error) => {
    throw error instanceof ExplainedError ? new ExplainedError(`${socketError.message}\n${messageOf(error)}`) : error;
  });
}

function forShell(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
