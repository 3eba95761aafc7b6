import { isRecord } from '../common/index.ts';
import type { Fields } from '../schema/index.ts';

/** `mqtt.base_topic` is `TTY2MQTT_MQTT_BASE_TOPIC`. */
export function variableFor(path: string[]): string {
  return ['TTY2MQTT', ...path].join('_').toUpperCase();
}

/** The file's values with the environment's laid over them. */
export function withEnvironment(
  values: Record<string, unknown>,
  fields: Fields,
  env: NodeJS.ProcessEnv,
  path: string[] = [],
): Record<string, unknown> {
  const merged = { ...values };
  for (const [key, field] of Object.entries(fields)) {
    const below = values[key] ?? {};
    // Compose files pass variables that are set but empty.
    if (field.kind !== 'group') merged[key] = env[variableFor([...path, key])] || values[key];
    else if (isRecord(below)) merged[key] = withEnvironment(below, field.fields, env, [...path, key]);
  }
  return merged;
}
