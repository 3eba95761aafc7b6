import { describeConfigFile, findConfigFile, loadConfigWithoutSecrets } from '../config/index.ts';
import { identityOf, SocketClient } from '../outputs/socket/index.ts';
import { type ConfigOption, envFor } from './process.ts';

/** The way to the gateway that runs with this config on this machine. */
export function localGateway({ config: given }: ConfigOption): { client: SocketClient; file: string } {
  const file = findConfigFile(given, process.env);
  console.error(describeConfigFile(file));
  const config = loadConfigWithoutSecrets(file, envFor(file), console.error);
  return { client: new SocketClient(config.state_dir, identityOf(config, file)), file };
}
