import { existsSync, realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { isRecord } from '../common/index.ts';
import { type DeviceConfig, deviceTypeNamed } from '../devices/index.ts';
import { type Fault, parse, parseScalar } from '../schema/index.ts';
import { parseTcpAddress } from '../transport/index.ts';
import { DEVICE_NAME, deviceField, PORT_FIELD, TYPE_FIELD } from './declaration.ts';

export function parseDevices(input: unknown, folder: string, faults: Fault[]): Record<string, DeviceConfig> {
  if (!isRecord(input)) {
    const found = Array.isArray(input) ? 'found a list' : input ? 'found a single value' : 'is missing';
    faults.push({
      path: ['devices'],
      message: `${found}; give each device under its name, with type and port. "tty2mqtt scan PORT" writes that`,
    });
    return {};
  }
  const devices: [string, DeviceConfig][] = [];
  const usersOfPorts = new Map<string, string>();
  for (const [name, entry] of Object.entries(input)) {
    const path = ['devices', name];
    if (name === 'bridge')
      faults.push({ path, message: "this name is taken by the gateway's own topics. Choose another" });
    if (!DEVICE_NAME.test(name) || !isRecord(entry)) {
      const message = isRecord(entry)
        ? 'a key may hold up to 64 letters, digits, _ and -. Put any other text under name'
        : 'is no device. Give type and port below it, indented further';
      faults.push({ path, message, isStray: true });
      continue;
    }
    const device = parseDevice(entry, path, faults);
    if (device?.port === undefined) continue;
    if (!parseTcpAddress(device.port)) device.port = resolve(folder, device.port);
    const port = existsSync(device.port) ? realpathSync(device.port) : device.port;
    const other = usersOfPorts.get(port);
    if (other)
      faults.push({
        path: [...path, 'port'],
        message: `is also the port of ${other}. Give each device its own`,
      });
    usersOfPorts.set(port, name);
    devices.push([name, device]);
  }
  for (const [name, { formerly }] of devices) {
    const takenBy = devices.find(
      ([other, device]) => formerly && (other === formerly || (other !== name && device.formerly === formerly)),
    )?.[0];
    if (takenBy !== undefined || formerly === 'bridge')
      faults.push({
        path: ['devices', name, 'formerly'],
        message: `${formerly} is still in use by ${takenBy ?? 'the gateway'}. Give a key that has left the config`,
      });
  }
  return Object.fromEntries(devices);
}

function parseDevice(given: Record<string, unknown>, path: string[], faults: Fault[]): DeviceConfig | undefined {
  const type = deviceTypeNamed(parseScalar(TYPE_FIELD, given.type));
  if (!type) {
    parse(TYPE_FIELD, given.type, [...path, 'type'], faults);
    parse(PORT_FIELD, given.port, [...path, 'port'], faults);
    return undefined;
  }
  const device = parse(deviceField(type), given, path, faults) as DeviceConfig;
  faults.push(...(type.check?.(device) ?? []).map((fault) => ({ ...fault, path: [...path, ...fault.path] })));
  return device;
}
