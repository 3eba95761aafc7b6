import { loadConfigNamingVariables, withSecretsMasked } from '../config/index.ts';
import { type ConfigOption, configFrom } from './process.ts';

export function check(options: ConfigOption): void {
  console.log(JSON.stringify(withSecretsMasked(configFrom(options, loadConfigNamingVariables)), null, 2));
}
