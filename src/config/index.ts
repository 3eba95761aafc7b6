export { ConfigError } from './config-error.ts';
export { type Config, DEVICE_NAME, GATEWAY_FIELDS, type MqttConfig } from './declaration.ts';
export { configJsonSchema } from './json-schema.ts';
export { CREDENTIAL_NAME, loadConfig, parseConfig, resolveConfig, withSecretsMasked } from './load.ts';
export { describeConfigFile, findConfigFile, LOCAL_CONFIG, SYSTEM_CONFIG } from './locate.ts';
export { readTextFile } from './text-file.ts';
export { normaliseBrokerUrl } from './url.ts';
