import { setMaxListeners } from 'node:events';
import { basename } from 'node:path';
import { stringify } from 'yaml';
import { messageOf, printable, UsageError } from '../common/index.ts';
import { normaliseBrokerUrl } from '../config/index.ts';
import { deviceTypes, FIELD_NAMES, type FieldValues, type Found, probe, scaleOfPrinted } from '../devices/index.ts';
import { type ListedPort, listPorts, stableAddress } from '../transport/index.ts';
import { ExitCode, untilStopped } from './process.ts';

type FoundOnPort = Found & { port: string };

export async function scan(ports: string[], options: { mqtt?: string }): Promise<void> {
  const url = options.mqtt === undefined ? undefined : normaliseBrokerUrl(options.mqtt);
  if (options.mqtt !== undefined && !url)
    throw new UsageError('--mqtt takes host, host:port, or a URL such as mqtt://host:1883.');
  if (ports.length === 0) {
    console.log(describePorts(listPorts()));
    return;
  }
  const stopped = untilStopped();
  setMaxListeners(0, stopped); // each port listens
  const addresses = new Set(ports.map(stableAddress));
  const found = (await Promise.all([...addresses].map((port) => tryPort(port, stopped)))).flat();
  if (found.length < addresses.size) process.exitCode = ExitCode.failure;
  if (found.length > 0) console.log(configFor(found, url));
}

async function tryPort(port: string, signal: AbortSignal): Promise<FoundOnPort[]> {
  try {
    const found = await probe(port, signal, console.error);
    console.error(`${port}: ${found.type.model}`);
    return [{ port, ...found }];
  } catch (error) {
    console.error(messageOf(error));
    return [];
  }
}

function describePorts(ports: ListedPort[]): string {
  if (ports.length === 0) return 'No serial ports found. Plug a device in, or try "tty2mqtt demo".';
  const lines = ports.map(({ path, usbId, product }) => {
    const guess = deviceTypes.find(
      ({ recognition }) => recognition.usbIds?.includes(usbId ?? '') || recognition.fixedPort === path,
    );
    return [path, usbId, product, guess && `(probably ${guess.name})`].filter(Boolean).join('  ');
  });
  return `${lines.join('\n')}\n\nTo probe a port and get a config: tty2mqtt scan PORT > tty2mqtt.yaml`;
}

function configFor(found: FoundOnPort[], url: string | undefined): string {
  const mqtt = url
    ? [
        'mqtt:',
        `  url: ${JSON.stringify(url)}`,
        '  # username: tty2mqtt',
        '  # password: secret   # or in a file named mqtt_password, beside this one',
      ]
    : [
        '# With no mqtt.url, the embedded broker is started on 127.0.0.1:1883.',
        '# That one is only for programs on this machine. For Home Assistant, give its broker:',
        '# mqtt:',
        '#   url: mqtt://homeassistant.local',
      ];
  const devices = found.flatMap(({ port, type, baud, fields }) => {
    const twins = found.filter((other) => other.type === type).map((other) => other.port);
    const key = twins.length > 1 ? `${type.name}-${twins.indexOf(port) + 1}` : type.name;
    const unstable = /^tty(USB|ACM)/.test(basename(port)) ? ' # this name can change when devices are replugged' : '';
    const body = [
      `type: ${type.name}`,
      `port: ${JSON.stringify(port)}${unstable}`,
      ...(baud ? [`baud: ${baud}`] : []),
      ...(type.suggestedConfig?.split('\n') ?? []),
      ...(fields ? linesFor(fields) : []),
    ];
    return [`  ${key}:`, ...body.map((line) => `    ${line}`)];
  });
  return [
    ...mqtt,
    '',
    "# A device's key names its topics. To change it later, add formerly: <the old key>.",
    'devices:',
    ...devices,
  ].join('\n');
}

/** Nothing tells a count from a measurement, so each field with a number is offered as a sensor. */
function linesFor(fields: FieldValues): string[] {
  const offered: string[] = [];
  const leftOut = new Map<string, string[]>();
  for (const [name, { value, unit }] of fields) {
    const reason = whyLeftOut(name, value, offered.length);
    if (reason) leftOut.set(reason, [...(leftOut.get(reason) ?? []), printable(name)]);
    else offered.push(`  ${inYaml(name)}: ${unit ? `{ unit: ${inYaml(unit)} }` : '{}'} # ${value}`);
  }
  return [
    '# Move each count that only goes up from sensors to counters, and say what it counts:',
    '# counters:',
    `#   ${exampleCounter(fields)}`,
    '# Give each sensor its unit, as in { name: House, unit: W }, and remove those that you do not need.',
    ...(offered.length > 0 ? ['sensors:', ...offered] : []),
    ...[...leftOut].map(([reason, names]) => `# Left out: ${names.join(', ')}. ${reason}`),
  ];
}

/** The first field that comes in a meter's unit, if there is one. */
function exampleCounter(fields: FieldValues): string {
  for (const [name, { unit }] of fields) {
    const scale = FIELD_NAMES.pattern.test(name) && scaleOfPrinted(unit);
    if (scale) return `${name}: { pulses_per_unit: ${scale.pulsesPerUnit}, unit: ${scale.unit} }`;
  }
  return 'pulse: { pulses_per_unit: 1000, unit: kWh }';
}

function whyLeftOut(name: string, value: number | null, offered: number): string | undefined {
  if (value === null) return 'A field must hold a number.';
  if (!FIELD_NAMES.pattern.test(name)) return `Allowed are ${FIELD_NAMES.allowed}.`;
  return offered >= FIELD_NAMES.most ? `A device can have ${FIELD_NAMES.most} sensors.` : undefined;
}

/** In quotes where YAML needs them, as for % and null. */
function inYaml(text: string): string {
  return stringify(text).trim();
}
