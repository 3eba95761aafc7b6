import { basename, resolve } from 'node:path';
import { messageOf, UsageError } from '../common/index.ts';
import { normaliseBrokerUrl } from '../config/index.ts';
import { type DeviceType, deviceTypes, probe } from '../devices/index.ts';
import { type ListedPort, listPorts, parseTcpAddress, stableName } from '../transport/index.ts';
import { ExitCode, untilStopped } from './process.ts';

interface Found {
  port: string;
  type: DeviceType;
}

export async function scan(ports: string[], options: { mqtt?: string }): Promise<void> {
  const url = options.mqtt === undefined ? undefined : normaliseBrokerUrl(options.mqtt);
  if (options.mqtt !== undefined && !url)
    throw new UsageError('--mqtt takes host, host:port, or a URL such as mqtt://host:1883.');
  if (ports.length === 0) {
    console.log(describePorts(listPorts()));
    return;
  }
  const stopped = untilStopped();
  const addresses = new Set(ports.map((port) => (parseTcpAddress(port) ? port : stableName(resolve(port)))));
  const found = (await Promise.all([...addresses].map((port) => tryPort(port, stopped)))).flat();
  if (found.length < addresses.size) process.exitCode = ExitCode.failure;
  if (found.length > 0) console.log(configFor(found, url));
}

async function tryPort(port: string, signal: AbortSignal): Promise<Found[]> {
  try {
    const type = await probe(port, signal);
    console.error(`${port}: ${type.model}`);
    return [{ port, type }];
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

function configFor(found: Found[], url: string | undefined): string {
  const mqtt = url
    ? [
        'mqtt:',
        `  url: ${JSON.stringify(url)}`,
        '  # username: tty2mqtt',
        '  # password: secret   # or in a file named mqtt_password, beside this one',
      ]
    : [
        '# With no mqtt.url, the embedded broker is started on 127.0.0.1:1883.',
        '# mqtt:',
        '#   url: mqtt://homeassistant.local',
      ];
  const devices = found.flatMap(({ port, type }) => {
    const twins = found.filter((other) => other.type === type).map((other) => other.port);
    const key = twins.length > 1 ? `${type.name}-${twins.indexOf(port) + 1}` : type.name;
    const unstable = /^tty(USB|ACM)/.test(basename(port)) ? ' # this name can change when devices are replugged' : '';
    const body = [
      `type: ${type.name}`,
      `port: ${JSON.stringify(port)}${unstable}`,
      ...(type.suggestedConfig?.split('\n') ?? []),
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
