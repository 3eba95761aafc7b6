import { UsageError } from '../common/index.ts';
import { NoSocketError } from '../outputs/socket/index.ts';
import { localGateway } from './local-gateway.ts';
import { type ConfigOption, ExitCode } from './process.ts';

/** These actions only read. Any other command changes something, so it must not run with its payload forgotten. */
const NEEDS_NO_PAYLOAD = /\/action\/(ping|read_temperature)$/;
const WHAT_TO_GIVE: [topic: RegExp, payload: string][] = [
  [/\/action\/restart$/, 'PRESS, which restarts the board and drops its relays'],
  [/\/counter\/[^/]+\/set$/, 'the number on the dial'],
  [/\/relay\/[^/]+\/set$/, 'ON, OFF or TOGGLE'],
  [/\/relay\/[^/]+\/pulse$/, 'the seconds'],
  [/\/cover\/[^/]+\/set$/, 'OPEN, CLOSE, STOP, STEP, or a position from 0 to 100'],
  [/\/counter\/[^/]+\/leak$/, 'clear'],
];

export async function send(topic: string, payload: string | undefined, options: ConfigOption): Promise<void> {
  if (payload === undefined && !NEEDS_NO_PAYLOAD.test(topic)) {
    const wanted = WHAT_TO_GIVE.find(([pattern]) => pattern.test(topic))?.[1] ?? "the command's payload";
    throw new UsageError(`Nothing was sent. After the topic, give ${wanted}.`);
  }
  const { client, configError } = localGateway(options);
  const result = await client.send(topic, payload ?? '').catch((error) => {
    if (!configError || !(error instanceof NoSocketError)) throw error;
    console.error(`Nothing was sent. ${error.message}`);
    throw configError;
  });
  if (configError) console.error(configError.message);
  console.log(JSON.stringify(result));
  if (!result.ok) process.exitCode = ExitCode.failure;
}
