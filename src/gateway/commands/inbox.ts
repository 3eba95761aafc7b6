import { Budget, ExplainedError, messageOf } from '../../common/index.ts';
import { DEVICE_NAME } from '../../config/index.ts';
import { refuseIfLate } from '../../devices/index.ts';
import { type Envelope, type Incoming, type NoCommand, openEnvelope } from '../../outputs/mqtt/index.ts';
import type { Services } from '../surroundings.ts';

const LONGEST_TOPIC = 512;
const LOGGED_IN_A_BURST = 10;
const LOG_REFILL_MS = 10_000;
const KNOWN_SHAPES = /^((relay|led|counter)\/[^/]+\/(set|pulse|held)|config\/set|action\/[^/]+)$/;
const REFUSALS: Record<NoCommand, string> = {
  retained: 'This command is retained by the broker, and may be old. Clear it, and send commands without retain.',
  replayed:
    'The broker sends old commands again after each subscription, and this may be one. If it is new, send it again.',
  clearing: 'This may only clear a retained command, so it is not run. Send any text, such as PRESS, to run an action.',
};

/** Takes commands from the broker to their devices, and gives each its one result. */
export class Inbox {
  readonly #services: Services;
  readonly #logBudget = new Budget(LOGGED_IN_A_BURST, LOG_REFILL_MS);
  #unlogged = 0;

  constructor(services: Services) {
    this.#services = services;
    services.uplink.on('command', (incoming) => void this.#onCommand(incoming));
  }

  async #onCommand({ topic, payload, refusal, deadlineMs }: Incoming): Promise<void> {
    const { uplink, devices, log } = this.#services;
    const { name, path } = uplink.topics.split(topic) ?? {};
    if (!name || !path || !DEVICE_NAME.test(name) || topic.length > LONGEST_TOPIC) return;
    const device = devices.get(name);
    // Under an unknown name there may be another gateway, whose base topic begins like this one's.
    if (!device && (refusal || !KNOWN_SHAPES.test(path.join('/')))) return;

    let envelope: Envelope | undefined;
    let result: object;
    try {
      envelope = openEnvelope(payload);
      if (refusal) throw new ExplainedError(REFUSALS[refusal]);
      if (!device)
        throw new ExplainedError(`There is no device ${name}. There are: ${[...devices.keys()].join(', ')}.`);
      refuseIfLate(deadlineMs);
      result = { ok: true, ...(await device.commands.submit(path, envelope.body, deadlineMs)) };
    } catch (error) {
      result = { ok: false, error: messageOf(error) };
      if (!this.#logBudget.take()) this.#unlogged++;
      else if (error instanceof ExplainedError) this.#logRefusal(name, topic, error.message);
      else log.error(error, `A fault in the command on ${topic}.`);
    }
    uplink.send(uplink.topics.device(name, 'result'), { topic, ...result, id: envelope?.id }, { qos: 1 });
  }

  #logRefusal(device: string, topic: string, reason: string): void {
    const others = this.#unlogged > 0 ? ` (${this.#unlogged} earlier refusals were not logged.)` : '';
    this.#unlogged = 0;
    this.#services.log.warn({ device }, `The command on ${topic} is refused. ${reason}${others}`);
  }
}
