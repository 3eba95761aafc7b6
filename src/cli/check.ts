import { loadConfigNamingVariables, withSecretsMasked } from '../config/index.ts';
import { type ConfigOption, configFrom } from './process.ts';

export function check(options: ConfigOption): void {
  const config = configFrom(options, loadConfigNamingVariables);
  console.log(JSON.stringify(withSecretsMasked(config), null, 2));
  // This comes last, so that a terminal shows it below the settings.
  const keys = Object.keys(config.devices);
  const devices = keys.length === 0 ? 'no device yet: "tty2mqtt setup" adds one' : `these devices: ${keys.join(', ')}`;
  console.error(`The config is fine. It has ${devices}. The ports and the broker were not tried.`);
}
