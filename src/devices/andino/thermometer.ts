import { ExplainedError, Refusal, sameJson } from '../../common/index.ts';
import type { AskOptions } from '../text/index.ts';
import type { Conversation } from './conversation.ts';
import type { AndinoLink, Model } from './model.ts';
import type { Message } from './protocol.ts';
import type { Pulses } from './pulses.ts';

const INTERVAL_MS = 60_000;
const RETRY_MS = 2000;
const REPLY_TIMEOUT_MS = 2500;
const NO_SENSOR = -127;
/** What a DS18B20 reads before its first conversion. */
const NOT_MEASURED_YET = 85;
const MOST_SENSORS_ON_A_BUS = 16;
/** A sensor problem expires by itself, because a bus that was switched off sends nothing that could clear it. */
const PROBLEM_MS = 2.5 * INTERVAL_MS;

/** Asks for the temperatures once a minute, at a quiet moment, because a reading blocks the board for 750 ms a bus. */
export function pollTemperature(model: Model, link: AndinoLink, conversation: Conversation, pulses: Pulses): void {
  const poll = (): void => {
    const command = model.temperatureCommand(link.memory);
    const busy = !pulses.allowBlock(model.readingMs) || !conversation.lines.idle;
    link.timers.after(busy ? RETRY_MS : INTERVAL_MS, poll);
    if (busy || !command) return;
    // The driver hands each reading to `reportTemperature`, asked for or not.
    conversation
      .ask(command, ({ kind }) => kind.startsWith('temperature'), readingOptions(model, pulses))
      .catch(() => {});
  };
  poll();
}

/** The action `read_temperature`. It does not wait for a pulse to end, because relay commands would wait behind it. */
export async function readTemperature(
  model: Model,
  conversation: Conversation,
  pulses: Pulses,
): Promise<{ temperature: number; unit: string }> {
  if (!conversation.answers) throw new ExplainedError('This board answers no commands, so it gives no temperature.');
  const reply = await conversation.ask('TEMP', ({ kind }) => kind === 'temperature', readingOptions(model, pulses));
  const { celsius } = reply as Extract<Message, { kind: 'temperature' }>;
  if (isMeasured(celsius)) return { temperature: celsius, unit: '°C' };
  const meaning =
    celsius === NO_SENSOR
      ? 'means that it finds no sensor. Check that a DS18B20 is fitted, and its wires.'
      : "is no measurement. Try again, and if that does not help, check the sensor's power.";
  throw new ExplainedError(`The board answers TEMP:${celsius.toFixed(2)}, which ${meaning}`);
}

export function reportTemperature(link: AndinoLink, message: Message): void {
  if (message.kind === 'temperature') reportSingle(link, message.celsius);
  if (message.kind === 'temperatures') reportBus(link, message.bus, message.celsius.slice(0, MOST_SENSORS_ON_A_BUS));
}

function readingOptions({ readingMs }: Model, pulses: Pulses): AskOptions {
  const onSending = (): void => {
    if (!pulses.allowBlock(readingMs))
      throw new Refusal(
        'busy',
        "A relay's pulse is running, and a reading could make it 750 ms longer. Try again when the pulse is over.",
      );
    pulses.onBlock(readingMs);
  };
  return { timeoutMs: REPLY_TIMEOUT_MS, onSending };
}

function reportSingle(link: AndinoLink, celsius: number): void {
  const hasSensor = celsius !== NO_SENSOR;
  if (hasSensor !== (link.memory.hasSensor ?? false)) {
    link.memory.hasSensor = hasSensor;
    link.remember();
  }
  if (isMeasured(celsius)) link.report({ kind: 'sensor', id: 'temperature', value: celsius });
}

function reportBus(link: AndinoLink, bus: number, values: (number | null)[]): void {
  const prefix = `temperature_${bus}_`;
  const known = link.memory.sensors ?? [];
  const sensors = [
    ...known.filter((id) => !id.startsWith(prefix)),
    ...values.map((_, index) => prefix + (index + 1)),
  ].sort();
  if (!sameJson(sensors, known)) {
    link.memory.sensors = sensors;
    link.remember();
  }
  const failed = values.map((celsius) => celsius === null || celsius === NO_SENSOR);
  for (const [index, celsius] of values.entries()) {
    if (failed[index] || isMeasured(celsius as number))
      link.report({ kind: 'sensor', id: prefix + (index + 1), value: failed[index] ? null : celsius });
  }
  const message =
    values.length === 0
      ? `No sensor is found on bus ${bus}. The board looks for them only as it boots: check the wires, and cut its power for a moment.`
      : `Sensor ${failed.indexOf(true) + 1} on bus ${bus} does not answer. Check its wires.`;
  link.problems.set(
    `bus ${bus}`,
    values.length === 0 || failed.includes(true) ? { code: 'sensor_failed', message } : undefined,
    PROBLEM_MS,
  );
}

function isMeasured(celsius: number): boolean {
  return celsius >= -55 && celsius <= 125 && celsius !== NOT_MEASURED_YET;
}
