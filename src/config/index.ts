export { ConfigError } from './config-error.ts';
export {
  brokerUrlOf,
  type Config,
  DEVICE_NAME,
  deviceField,
  GATEWAY_FIELDS,
  type HttpConfig,
  isPageUnguarded,
  type MqttConfig,
  PORT_FIELD,
} from './declaration.ts';
export { parseDevices } from './devices.ts';
export { configJsonSchema } from './json-schema.ts';
export {
  loadConfig,
  loadConfigNamingVariables,
  loadConfigWithForm,
  loadConfigWithSecretsOf,
  parseConfig,
  resolveConfig,
  stateFolderIn,
  TLS_KEYS,
  withSecretsMasked,
} from './load.ts';
export {
  CREDENTIAL_NAME,
  describeConfigFile,
  findConfigFile,
  LOCAL_CONFIG,
  SERVICE_ENV,
  SYSTEM_CONFIG,
  SYSTEM_STATE_FOLDER,
} from './locate.ts';
export { ownCommandFaults } from './own-commands.ts';
export { readTextFile } from './text-file.ts';
export { normaliseBrokerUrl, splitLogin } from './url.ts';
export { readYaml } from './yaml.ts';
