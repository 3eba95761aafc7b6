import convict from 'convict';
import { isRecord, mapValues, valueAt } from '../common/index.ts';
import { closest, type Fault, type Fields, field, parse, type ScalarField } from '../schema/index.ts';
import type { ConfigFault } from './config-error.ts';
import { GATEWAY_FIELDS } from './declaration.ts';

// convict lays the gateway's own keys over each other: the default, the file, the environment. It gets only values
// that the strict parser has read, because its own formats would take `115k` for 115, and `no` for true.

/** What convict prints in place of a secret. */
const CONVICT_MASK = '[Sensitive]';

/** Takes in a slip in the prefix too. It stops where a missing `=` would have the name run into the value. */
const OUR_VARIABLE = /^(tty2mq[a-z]*_*)(\w*)/i;
/** What others set under our prefix: the tests, a Compose file, and Kubernetes or Docker for a service of our name. */
const NOT_A_KEY =
  /^TTY2MQTT_(TEST_\w+|VERSION|IMAGE|TAG|NAME|ENV_\w+)=|^\w+_(SERVICE_(HOST|PORT)|PORT_\d+_|PORT=(tcp|udp):)/;

/** An environment variable, and its key. */
interface Variable {
  name: string;
  path: string[];
  field: ScalarField;
}

/** `mqtt.base_topic` is `TTY2MQTT_MQTT_BASE_TOPIC`. */
export function variableFor(path: string[]): string {
  return ['TTY2MQTT', ...path].join('_').toUpperCase();
}

/** An empty variable does not count, because Compose files pass those for what is not set. */
export function variablesSetIn(env: NodeJS.ProcessEnv): Variable[] {
  return variablesFor(GATEWAY_FIELDS, []).filter(({ name }) => env[name]);
}

/** A warning for each variable that is meant for the gateway, and sets nothing. */
export function unknownVariablesIn(env: NodeJS.ProcessEnv): ConfigFault[] {
  const known = [...variablesFor(GATEWAY_FIELDS, []).map(({ name }) => name), variableFor(['config'])];
  const keys = known.map((name) => name.replace(OUR_VARIABLE, '$2').toLowerCase());
  return Object.entries(env).flatMap(([name, value]) => {
    const [shown, , key = ''] = OUR_VARIABLE.exec(name) ?? [];
    if (!shown || !value || known.includes(name) || NOT_A_KEY.test(`${name}=${value}`)) return [];
    const likely = closest(key, keys);
    const cure = likely ? `Did you mean $${variableFor([likely])}?` : 'Correct its name, or unset it';
    return { place: `$${shown}`, text: `$${shown}: is not known, and sets nothing. ${cure}` };
  });
}

function variablesFor(fields: Fields, above: string[]): Variable[] {
  return Object.entries(fields).flatMap(([key, member]) => {
    const path = [...above, key];
    if (member.kind === 'group') return variablesFor(member.fields, path);
    return member.kind === 'map' ? [] : [{ name: variableFor(path), path, field: member }];
  });
}

/** The gateway's own keys as they are in force. All that is wrong with `inFile` or `env` is added to `faults`. */
export function resolveGatewayKeys(inFile: Record<string, unknown>, env: NodeJS.ProcessEnv, faults: Fault[]): object {
  // `devices` is listed only so that a misspelt one gets its "Did you mean".
  const root = field.group('', { ...withoutDefaults(GATEWAY_FIELDS), devices: field.group('', {}) });
  const { devices: _, ...parsedFile } = parse(root, withoutOverruled(inFile, env), [], faults) as Record<
    string,
    unknown
  >;
  const parsedEnv = variablesSetIn(env).map(({ name, path, field }) => [name, parse(field, env[name], path, faults)]);
  const inForce = convictWith(Object.fromEntries(parsedEnv)).load(parsedFile).getProperties();
  // The round trip through JSON drops the keys that no layer sets.
  return JSON.parse(JSON.stringify(inForce));
}

/** `***` in place of each secret that is set. */
export function withSecretKeysMasked<Values extends object>(values: Values): Values {
  const mask = (value: unknown, shown: unknown): unknown => {
    if (shown === CONVICT_MASK) return value && '***';
    return isRecord(value) && isRecord(shown) ? mapValues(value, (below, key) => mask(below, shown[key])) : value;
  };
  return mask(values, JSON.parse(convictWith({}).toString())) as Values;
}

/** Without `env` and `args`, convict would read those of the process. */
function convictWith(env: NodeJS.ProcessEnv): convict.Config<object> {
  return convict(convictSchema(GATEWAY_FIELDS, []), { env, args: [] });
}

function convictSchema(fields: Fields, above: string[]): convict.Schema<object> {
  return mapValues(fields, (member, key) => {
    const path = [...above, key];
    if (member.kind === 'group') return convictSchema(member.fields, path);
    const sensitive = member.kind === 'text' && member.secret === true;
    return { doc: member.title, format: '*', default: member.default, env: variableFor(path), sensitive };
  });
}

/** A value that a variable overrules is neither used nor checked, so it may be a placeholder. */
function withoutOverruled(values: Record<string, unknown>, env: NodeJS.ProcessEnv): Record<string, unknown> {
  const kept = structuredClone(values);
  for (const { path } of variablesSetIn(env)) {
    const group = valueAt(kept, path.slice(0, -1));
    if (isRecord(group)) delete group[path.at(-1) as string];
  }
  return kept;
}

function withoutDefaults(fields: Fields): Fields {
  return mapValues(fields, (member) =>
    member.kind === 'group' ? { ...member, fields: withoutDefaults(member.fields) } : { ...member, default: undefined },
  );
}
