import { NoSocketError } from '../outputs/socket/index.ts';
import { localGateway } from './local-gateway.ts';
import { type ConfigOption, ExitCode } from './process.ts';

export async function send(topic: string, payload: string, options: ConfigOption): Promise<void> {
  const { client, configError } = localGateway(options);
  const result = await client.send(topic, payload).catch((error) => {
    if (!configError || !(error instanceof NoSocketError)) throw error;
    console.error(`Nothing was sent. ${error.message}`);
    throw configError;
  });
  if (configError) console.error(configError.message);
  console.log(JSON.stringify(result));
  if (!result.ok) process.exitCode = ExitCode.failure;
}
