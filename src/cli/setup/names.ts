import { coverOfRelay, type DeviceConfig, findPoint } from '../../devices/index.ts';
import { askForName, choose } from './answers.ts';
import { idsOf } from './board.ts';
import type { DeviceDraft } from './device-draft.ts';
import { askWhatInputIs } from './inputs.ts';
import { askForMaxOn } from './max-on.ts';

type Kind = 'relay' | 'input';

const WORDS: Record<Kind, string> = { relay: 'Relay', input: 'Input' };
const EXAMPLES: Record<Kind, string> = { relay: 'Pump', input: 'Doorbell' };

/** An input that has a meter goes by the meter's name, and a blind's relay by the blind's. */
export async function nameableIdsOf({ board, config }: DeviceDraft, kind: Kind): Promise<string[]> {
  return idsOf(await board.view(), kind).filter((id) =>
    kind === 'relay' ? !coverOfRelay(config.covers ?? {}, id) : !config.counters?.[id],
  );
}

export async function askForPointName(device: DeviceDraft, kind: Kind): Promise<void> {
  const id = await choosePoint(device, kind, `Which ${kind}?`, await nameableIdsOf(device, kind));
  const name = await askForName(`Its name, such as ${EXAMPLES[kind]}`, nameOf(device, kind, id));
  device.set([`${kind}s`, id], { name });
  await (kind === 'relay' ? askForMaxOn(device, id) : askWhatInputIs(device, id));
}

export function choosePoint(device: DeviceDraft, kind: Kind, message: string, ids: string[]): Promise<string> {
  const points = device.type.points({ ...device.config, inputs: {}, relays: {} } as DeviceConfig, {});
  const options = ids.map((id) => {
    const place = findPoint(points, kind, id)?.label ?? `${WORDS[kind]} ${id}`;
    const name = nameOf(device, kind, id);
    return { value: id, label: name ? `${place}: ${name}` : place };
  });
  return choose(message, options);
}

export function nameOf(device: DeviceDraft, kind: Kind, id: string): string | undefined {
  return device.config[`${kind}s`]?.[id]?.name ?? device.earlierNameOf(kind, id);
}
