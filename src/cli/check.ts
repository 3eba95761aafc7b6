import { loadConfigNamingVariables, withSecretsMasked } from '../config/index.ts';
import { interlocksIn } from './interlocks.ts';
import { type ConfigOption, configFrom } from './process.ts';

export function check(options: ConfigOption): void {
  const config = configFrom(options, (file, env) => loadConfigNamingVariables(file, env, console.error));
  console.log(JSON.stringify(withSecretsMasked(config), null, 2));
  // This comes last, so that a terminal shows it below the settings.
  const keys = Object.keys(config.devices);
  const devices = keys.length === 0 ? 'no device yet: "tty2mqtt setup" adds one' : `these devices: ${keys.join(', ')}`;
  const lone = [...interlocksIn(config.devices).values()].filter((group) => group.length === 1).flat();
  for (const { key, id, relay } of lone)
    console.error(
      `Relay ${id} of ${key} is the only one with the interlock "${relay.interlock}", which therefore guards nothing. Give its partner the same name, or remove the key.`,
    );
  const verdict = lone.length > 0 ? 'Otherwise the config is fine' : 'The config is fine';
  console.error(`${verdict}. It has ${devices}. The ports and the broker were not tried.`);
}
