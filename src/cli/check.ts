import { loadConfigNamingVariables, withSecretsMasked } from '../config/index.ts';
import { interlocksIn } from './interlocks.ts';
import { type ConfigOption, configFrom, ExitCode } from './process.ts';

export function check(options: ConfigOption): void {
  const config = configFrom(options, (file, env) => loadConfigNamingVariables(file, env, console.error));
  const { warnings, ...settings } = withSecretsMasked(config);
  console.log(JSON.stringify(settings, null, 2));
  // This comes last, so that a terminal shows it below the settings.
  const keys = Object.keys(config.devices);
  const devices = keys.length === 0 ? 'no device yet: "tty2mqtt setup" adds one' : `these devices: ${keys.join(', ')}`;
  const lone = [...interlocksIn(config.devices).values()].filter((group) => group.length === 1).flat();
  for (const { key, id, relay } of lone)
    console.error(
      `Relay ${id} of ${key} is the only one with the interlock "${relay.interlock}", which therefore guards nothing. Give its partner the same name, or remove the key.`,
    );
  for (const { text } of warnings) console.error(text);
  let verdict = lone.length > 0 ? 'Otherwise the config is fine' : 'The config is fine';
  if (warnings.length > 0) {
    verdict = 'The config has faults, but the gateway runs with it, and shows the problem config_invalid';
    process.exitCode = ExitCode.failure;
  }
  console.error(`${verdict}. It has ${devices}. The ports and the broker were not tried.`);
}
