import { RELAY_FIELDS } from '../../devices/index.ts';
import { askFor, askYesNo } from './answers.ts';
import type { DeviceDraft } from './device-draft.ts';
import { say } from './say.ts';

export async function askForMaxOn(device: DeviceDraft, id: string): Promise<void> {
  const { max_on_s: before, pulse_s: pulseS = 0, restore } = device.config.relays?.[id] ?? {};
  const question = 'Should it switch off by itself after a time, as for a valve or a gate?';
  if (!(await askYesNo(question, before !== undefined))) {
    device.set(['relays', id], { max_on_s: undefined });
    return;
  }
  const objection = (seconds: number): string | undefined =>
    seconds < pulseS ? `Its pulse button runs for ${pulseS} s. Give at least that` : undefined;
  const maxOnS = await askFor(RELAY_FIELDS.max_on_s, 'The longest time on, in seconds', before, objection);
  device.set(['relays', id], { max_on_s: maxOnS, restore: undefined });
  if (restore) say.warn(`Relay ${id} loses "restore: true", which cannot go with that.`);
}
