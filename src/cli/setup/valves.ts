import { significant, tidy } from '../../common/index.ts';
import { BURST_AFTER, type CounterConfig, meterKindOf, scaleOf } from '../../devices/index.ts';
import { conversionFactor } from '../../metering/index.ts';
import { askFor, askForName, choose, type Task } from './answers.ts';
import { freeRelaysOf } from './blinds.ts';
import type { DeviceDraft } from './device-draft.ts';
import { choosePoint, nameOf } from './names.ts';
import { say } from './say.ts';

/** More than a bath takes. */
const USUAL_BURST_L = 300;
const SHUTS_WITH = [
  { value: 'OFF', label: 'While the relay is off', hint: 'normally closed' },
  { value: 'ON', label: 'While the relay is on', hint: 'normally open' },
];

/** One task for each water meter, if the board has a relay for a valve. */
export async function valveTasks(device: DeviceDraft): Promise<Task[]> {
  const relays = await freeRelaysOf(device);
  if (relays.length === 0 || device.config.read_only) return [];
  return Object.entries(device.config.counters ?? {})
    .filter(([, meter]) => meterKindOf(meter) === 'water')
    .map(([id, meter]) => ({
      label: `Shut a valve when ${meter.name ?? `input ${id}`} has a leak`,
      run: () => askForValve(device, id, meter, relays),
    }));
}

async function askForValve(device: DeviceDraft, id: string, meter: CounterConfig, relays: string[]): Promise<void> {
  const burstAfter = await askForBurst(meter);
  const relay = await choosePoint(device, 'relay', 'Which relay works the valve?', relays);
  const name = await askForName("The valve's name", nameOf(device, 'relay', relay) ?? 'Main valve');
  const shutsWith = await choose('When is the valve shut?', SHUTS_WITH);

  const topic = `${device.key}/relay/${relay}/set`;
  // With `restore`, the valve comes back as it was after a power cut. The other keys would switch it by themselves.
  const { max_on_s: maxOnS, off_after_broker_lost_s: limitS } = device.config.relays?.[relay] ?? {};
  if (maxOnS || limitS) say.warn(`Relay ${relay} no longer switches off by itself.`);
  device.set(['relays', relay], { name, restore: true, max_on_s: undefined, off_after_broker_lost_s: undefined });
  device.set(['counters', id], { burst_after: burstAfter, on_leak: `${topic} ${shutsWith}` });
  if (meter.leak_after_h)
    say.info(`The valve also shuts when water has run for ${meter.leak_after_h} h with no pause.`);
  const opening = `tty2mqtt send ${topic} ${shutsWith === 'ON' ? 'OFF' : 'ON'}`;
  say.info(`The gateway never opens the valve by itself. After saving, and after a leak, open it with: ${opening}`);
}

/** People think of a burst in litres, even if the dial shows m³. */
async function askForBurst(meter: CounterConfig): Promise<number> {
  const { unit: ofMeter } = scaleOf(meter);
  const unit = ofMeter === 'm³' ? 'L' : ofMeter;
  const toMeter = conversionFactor(unit, ofMeter) ?? 1;
  const usual = significant(USUAL_BURST_L * (conversionFactor('L', unit) ?? 1), 2);
  const question = `How many ${unit} with no pause of two minutes are a burst pipe?`;
  const suggestion = meter.burst_after ? tidy(meter.burst_after / toMeter) : usual;
  return tidy(toMeter * (await askFor<number>({ ...BURST_AFTER, unit }, question, suggestion)));
}
