import { ExplainedError, own } from '../common/index.ts';
import {
  type AnyDeviceConfig,
  coverOfRelay,
  type DeviceType,
  deviceTypeNamed,
  interlockOf,
  type ParsedCommand,
  parseCommand,
  readOwnCommand,
  readPayload,
  watchesForLeak,
} from '../devices/index.ts';
import type { Fault } from '../schema/index.ts';

type Devices = Record<string, AnyDeviceConfig>;

const SHAPE = /^(relay\/[^/]+\/(set|pulse)|(cover|led)\/[^/]+\/set)$/;

/** The faults of each `on_press` and `on_leak` that could never do its job. */
export function ownCommandFaults(devices: Devices): Fault[] {
  const faults: Fault[] = [];
  const check = (path: string[], test: () => unknown): void => {
    try {
      test();
    } catch (error) {
      if (!(error instanceof ExplainedError)) throw error;
      faults.push({ path: ['devices', ...path], message: error.message.replace(/\.$/, '') });
    }
  };
  for (const [name, { inputs = {}, counters = {} }] of Object.entries(devices)) {
    for (const [id, { on_press: text }] of Object.entries(inputs))
      if (text)
        check([name, 'inputs', id, 'on_press'], () => {
          if (id === 'lid')
            throw new ExplainedError('cannot work, as the board counts no presses of its lid. Remove it');
          parsed(text, devices);
        });
    for (const [id, { on_leak: text, ...counter }] of Object.entries(counters))
      if (text)
        check([name, 'counters', id, 'on_leak'], () => {
          if (!watchesForLeak(counter)) throw new ExplainedError('would never run. Add burst_after or leak_after_h');
          refuseUnlessValveStaysShut(...parsed(text, devices));
        });
  }
  return faults;
}

/** Gives the command with the device that it is for, or throws why it would be refused. */
function parsed(text: string, devices: Devices): [ParsedCommand, AnyDeviceConfig] {
  const { device: name, command, payload } = readOwnCommand(text);
  if (!SHAPE.test(command))
    throw new ExplainedError(
      "is no command for a relay, a cover or an LED. Give the topic from the device's key on, a space and the payload, as in cabinet/relay/1/set ON",
    );
  const target = own(devices, name);
  if (!target)
    throw new ExplainedError(`names no device of this config. There are: ${Object.keys(devices).join(', ')}`);
  if (target.read_only)
    throw new ExplainedError(`would always be refused, as ${name} is read_only. Remove one of the two keys`);
  if (payload === '')
    throw new ExplainedError(
      'has no payload after its topic. If the payload begins with #, put the whole command in quotes',
    );
  const type = deviceTypeNamed(target.type) as DeviceType;
  const points = type.possiblePoints?.(target) ?? type.points(target, {});
  return [parseCommand({ name, points, settings: {} }, command.split('/'), readPayload(payload).body), target];
}

/** A leak's command may run more than once, and the valve must stay shut afterwards. */
function refuseUnlessValveStaysShut(command: ParsedCommand, { relays = {}, covers = {} }: AnyDeviceConfig): void {
  const to = 'to' in command ? command.to : undefined;
  if (to === 'toggle' || to === 'step')
    throw new ExplainedError(
      `could open what is shut, as ${to.toUpperCase()} goes either way. Give the state that shuts it`,
    );
  if (to === 'stop' || (command.kind === 'switch' && coverOfRelay(covers, command.id)))
    throw new ExplainedError('would only stop a cover, which shuts nothing. Send CLOSE to the cover');
  if (typeof to === 'number' && to !== 0 && to !== 100)
    throw new ExplainedError('could open what is shut, as a position is reached from either side. Give CLOSE');
  if (command.kind === 'pulse' && relays[command.id]?.restore)
    throw new ExplainedError(`would switch relay ${command.id} on and off again. Give the state that shuts it`);
  if (command.kind !== 'switch' || to !== 'on') return;
  const relay = relays[command.id] ?? {};
  const switchesOff = [
    relay.max_on_s && 'max_on_s',
    relay.off_after_broker_lost_s && 'off_after_broker_lost_s',
    interlockOf(relay) && 'interlock',
  ].find(Boolean);
  if (switchesOff)
    throw new ExplainedError(
      `shuts with ON, and ${switchesOff} would switch relay ${command.id} off again. Remove that key`,
    );
  if (!relay.restore)
    throw new ExplainedError(
      `shuts with ON, which a restart of the board would undo. Give relay ${command.id} "restore: true"`,
    );
}
