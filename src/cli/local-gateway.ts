import {
  ConfigError,
  describeConfigFile,
  findConfigFile,
  loadConfigWithSecretsOf,
  stateFolderIn,
} from '../config/index.ts';
import { identityOf, identityOfFaulty, SocketClient } from '../outputs/socket/index.ts';
import { type ConfigOption, envFor } from './process.ts';

interface LocalGateway {
  client: SocketClient;
  file: string;
  /** A gateway goes on with its old config, so a typo in the file must not keep anyone from switching a relay off. */
  configError?: ConfigError;
}

/** The way to the gateway that runs with this config on this machine. */
export function localGateway({ config: given }: ConfigOption): LocalGateway {
  const file = findConfigFile(given, process.env);
  const env = envFor(file);
  console.error(describeConfigFile(file));
  try {
    return { client: new SocketClient(identityOf(loadConfigWithSecretsOf([], file, env), file)), file };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return { client: new SocketClient(identityOfFaulty(file, stateFolderIn(file, env))), file, configError: error };
  }
}
