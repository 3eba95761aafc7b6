import { localGateway } from './local-gateway.ts';
import { type ConfigOption, ExitCode } from './process.ts';

export async function send(topic: string, payload: string, options: ConfigOption): Promise<void> {
  const result = await localGateway(options).client.send(topic, payload);
  console.log(JSON.stringify(result));
  if (!result.ok) process.exitCode = ExitCode.failure;
}
