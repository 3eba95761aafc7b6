import { resolve } from 'node:path';
import { log } from '@clack/prompts';
import { type Answer, mapValues, messageOf, monotonicMs, own, sameJson, sendLine, Timers } from '../../common/index.ts';
import { type Config, LOCAL_CONFIG, loadConfig } from '../../config/index.ts';
import {
  type AnyDeviceConfig,
  type CounterConfig,
  type DeviceType,
  deviceTypeNamed,
  hasOnPress,
  scaleOf,
} from '../../devices/index.ts';
import type { Status } from '../../outputs/index.ts';
import { identityOf, SocketClient } from '../../outputs/socket/index.ts';
import { Daemon } from '../daemon.ts';
import { envFor } from '../process.ts';
import { hasReadings, renderStatus } from '../status/index.ts';
import { askYesNo, CancelledError } from './answers.ts';
import { boardOfGateway } from './board.ts';
import { askForDial } from './dial.ts';
import { testPulses } from './pulse-test.ts';
import { say } from './say.ts';
import type { FollowUp, Session } from './session.ts';

/** Room for two reports that are 10 s apart, and for the broker. */
const FIRST_READINGS_MS = 30_000;

type MeterFollowUp = FollowUp & { meter: CounterConfig; name: string };

/** Shows the first readings with the saved config, and does what had to wait for it. Gives the dialogue's last line. */
export async function afterSaving(before: Session): Promise<string> {
  const { file, asService, running, log: gatewayLog } = before;
  const saved = loadConfig(file, envFor(file));
  const session = { ...before, saved, client: new SocketClient(identityOf(saved, file)) };
  const open = new Set(followUpsIn(session));
  // Where no gateway runs, one runs here for as long as this takes.
  let daemon: Daemon | undefined;
  let isInForce = asService;
  try {
    if (running && !asService) isInForce = await askForRestart(session, open);
    else if (!asService && !switchesByItself(saved)) daemon = new Daemon(saved, gatewayLog, { configFile: file });
    await daemon?.start();
    if (isInForce || daemon) await followUp(session, open);
  } catch (error) {
    if (!(error instanceof CancelledError) && !session.signal.aborted) say.warn(messageOf(error));
  } finally {
    await daemon?.stop();
  }
  for (const each of open) printRemainingStep(each, isInForce, session);
  if (asService) return 'It runs, and starts with the machine. "sudo tty2mqtt status" shows the readings.';
  if (isInForce) return 'The gateway runs with the new config.';
  return `${running ? 'The gateway still has the old config. Stop it, and start it again' : 'Start it'} with: tty2mqtt run --config ${file}`;
}

/** The follow-ups of the meters that are still in the config. */
function followUpsIn({ followUps, saved }: Session): MeterFollowUp[] {
  return followUps.flatMap((each) => {
    const meter = (own(saved.devices, each.key) as AnyDeviceConfig | undefined)?.counters?.[each.id];
    return meter ? [{ ...each, meter, name: meter.name ?? `input ${each.id}` }] : [];
  });
}

/** A look at the readings must not start a gateway that would switch a relay. */
function switchesByItself({ devices }: Config): boolean {
  return Object.values(devices).some((device: AnyDeviceConfig) => {
    const { relays = {}, covers = {}, counters = {} } = device;
    return (
      Object.values(relays).some((relay) => relay.restore || relay.off_after_broker_lost_s) ||
      Object.keys(covers).length > 0 ||
      hasOnPress(device) ||
      Object.values(counters).some((counter) => counter.on_leak)
    );
  });
}

/** For a gateway that was started by hand. It asks only if something waits, and tells whether the new config is in force. */
async function askForRestart({ client, saved }: Session, open: Set<MeterFollowUp>): Promise<boolean> {
  if ([...open].every(({ step }) => step === 'dial')) return false;
  while (await askYesNo('Restart the gateway now, so that it reads the new config. Is that done?')) {
    const running = await client.boards().catch(() => undefined);
    const inForce = mapValues(running?.devices ?? {}, ({ config }) => config);
    if (Object.entries(saved.devices).every(([key, config]) => sameJson(config, inForce[key]))) return true;
    say.warn(running ? 'It still has the old config.' : 'It does not run yet.');
  }
  return false;
}

/** Runs the follow-ups, and removes from `open` those that succeed. */
async function followUp(session: Session, open: Set<MeterFollowUp>): Promise<void> {
  const { client } = session;
  await waitForReadings(session);
  for (const each of open) {
    const { step, key, id, meter } = each;
    const view = (await client.boards()).devices[key];
    if (step === 'test' && view) {
      const type = deviceTypeNamed(view.config.type) as DeviceType;
      await testPulses({ board: boardOfGateway(key, view, session), type, id, meter, otherInputs: [] });
    }
    if (step === 'test' || view?.config.read_only) continue;
    // Totals that are not shown yet may be about to give way to the broker's copy.
    const { values = [] } = (await client.status()).devices[key] ?? {};
    if (!values.some((value) => value.kind === 'counter' && value.id === id && value.value !== null)) continue;
    if (await (step === 'dial' ? setDial : recompute)(each, session)) open.delete(each);
  }
  log.message(renderStatus(await client.status(), (answer) => lineToPaste(answer, session)).join('\n'));
}

/** Asks until the gateway takes the number, or the user skips it. Tells whether the dial is set. */
async function setDial({ key, id, meter, name }: MeterFollowUp, { client }: Session): Promise<boolean> {
  const { unit } = scaleOf(meter);
  for (;;) {
    const reading = await askForDial(name, unit);
    if (reading === undefined) return false;
    const result = await client.send(`${key}/counter/${id}/set`, String(reading));
    if (result.ok) {
      say.success(`The dial of ${name} is set to ${reading} ${unit}.`);
      return true;
    }
    say.warn(result.error);
  }
}

/** Tells whether the meter's total has been worked out again. */
async function recompute({ key, id, name }: MeterFollowUp, { client }: Session): Promise<boolean> {
  const result = await client.send(`${key}/counter/${id}/recompute`, key);
  if (result.ok) say.success(`The total of ${name} is worked out again.`);
  else say.warn(result.error);
  return result.ok;
}

async function waitForReadings({ client, signal }: Session): Promise<void> {
  say.step('Waiting for the first readings…');
  const timers = new Timers(signal);
  const untilMs = monotonicMs() + FIRST_READINGS_MS;
  while (monotonicMs() < untilMs && !(await client.status().then(isSettled, () => false))) await timers.sleep(100);
}

/** Whether the broker is connected and each device has readings, except where a problem explains why not. */
function isSettled(status: Status): boolean {
  const hasProblem = (owner: string | null): boolean => status.problems.some(({ device }) => device === owner);
  const awaited = Object.keys(status.devices).filter((key) => !hasProblem(key));
  return (status.broker_connected || hasProblem(null)) && hasReadings(status, awaited, Number.POSITIVE_INFINITY);
}

function printRemainingStep({ step, key, id, meter, name }: MeterFollowUp, isInForce: boolean, session: Session): void {
  const line = (verb: string, payload: string): string =>
    lineToPaste({ topic: `${key}/counter/${id}/${verb}`, payload }, session);
  const when = isInForce ? '' : ', once the gateway runs with this config';
  const first = session.saved.devices[key]?.read_only
    ? 'The device refuses commands, so remove read_only from the config first, and reload. '
    : '';
  if (step === 'recompute')
    say.warn(
      `The total of ${name} is not worked out again yet. ${first}Send this${when}:\n  ${line('recompute', key)}`,
    );
  if (step === 'dial')
    say.info(
      `${first}To set the dial of ${name}, send this${when}. Replace NUMBER with the dial's reading in ${meter.unit}:\n  ${line('set', 'NUMBER')}`,
    );
}

function lineToPaste(answer: Answer, { asService, file }: Session): string {
  if (asService) return `sudo ${sendLine(answer)}`;
  return sendLine(answer, file === resolve(LOCAL_CONFIG) ? [] : ['--config', JSON.stringify(file)]);
}
