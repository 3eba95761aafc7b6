import { type AnyDeviceConfig, coverOfRelay } from '../../devices/index.ts';
import { askYesNo, choose } from './answers.ts';
import type { DeviceDraft } from './device-draft.ts';
import { say } from './say.ts';

const PROMPT_REPORT_MS = 1000;
const KINDS = [
  { value: 'button', label: 'A button' },
  { value: 'door', label: 'A door contact' },
  { value: 'window', label: 'A window contact' },
  { value: 'other', label: 'Something else' },
];

export async function askWhatInputIs(device: DeviceDraft, id: string): Promise<void> {
  const before = device.config.inputs?.[id] ?? {};
  const kinds = KINDS.filter(({ value }) => value !== 'button' || id !== 'lid');
  const likely = before.class && (kinds.find(({ value }) => value === before.class)?.value ?? 'other');
  const kind = await choose('What is wired to it?', kinds, likely);
  if (kind === 'other') return;
  if (kind === 'button') {
    const command = await choose('What should a press do?', commandsFor(device, before.on_press), before.on_press);
    device.set(['inputs', id], { class: undefined, on_press: command });
    if (!command) await tellOfDelay(device);
    return;
  }
  const question = `Is the contact closed while the ${kind} is shut, as a usual reed contact is?`;
  const invert = await askYesNo(question, before.class ? before.invert === true : true);
  device.set(['inputs', id], { class: kind, invert: invert || undefined, on_press: undefined });
  say.info(`The input is ON while the ${kind} is open.`);
}

function commandsFor(
  { session }: DeviceDraft,
  before: string | undefined,
): { value: string | undefined; label: string }[] {
  const devices = Object.entries(session.draft.devices).filter(([, config]) => !config.read_only);
  const offered = devices.flatMap(([key, config]) => commandsOf(key, config));
  const kept = before && !offered.some(({ value }) => value === before) ? [{ value: before, label: before }] : [];
  return [{ value: undefined, label: 'Nothing here: Home Assistant can react to it' }, ...kept, ...offered];
}

function commandsOf(key: string, { covers = {}, relays = {} }: AnyDeviceConfig): { value: string; label: string }[] {
  const ofCovers = Object.entries(covers).map(([id, { name = id }]) => ({
    value: `${key}/cover/${id}/set STEP`,
    label: `Move ${name}: up, stop, down, stop`,
  }));
  const ofRelays = Object.entries(relays)
    .filter(([id]) => !coverOfRelay(covers, id))
    .map(([id, { name = `relay ${id}`, pulse_s: pulseS }]) =>
      pulseS
        ? { value: `${key}/relay/${id}/pulse ${pulseS}`, label: `Switch ${name} on for ${pulseS} s` }
        : { value: `${key}/relay/${id}/set TOGGLE`, label: `Switch ${name} on or off` },
    );
  return [...ofCovers, ...ofRelays];
}

async function tellOfDelay({ board }: DeviceDraft): Promise<void> {
  const { settings } = await board.view();
  const intervalMs = Number(settings.send_interval_ms ?? 0);
  if (intervalMs <= PROMPT_REPORT_MS || settings.send_on_change) return;
  say.info(
    `A press can take ${intervalMs / 1000} s to show. For a doorbell, put "send_interval_ms: ${PROMPT_REPORT_MS}" under this device's settings in the config.`,
  );
}
