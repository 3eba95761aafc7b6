import { Budget, ExplainedError, type Logger, messageOf, monotonicMs } from '../../common/index.ts';
import { COMMAND_LIFE_MS, refuseIfLate } from '../../devices/index.ts';
import type { Device } from '../device.ts';
import { type Payload, readPayload } from './parse.ts';
import type { Request, Result } from './request.ts';

const LOGGED_IN_A_BURST = 10;
const LOG_REFILL_MS = 10_000;

/** Checks each request, takes it to the part of its device that runs it, and gives the result. */
export class Dispatcher {
  readonly #devices: ReadonlyMap<string, Device>;
  readonly #log: Logger;
  readonly #logBudget = new Budget(LOGGED_IN_A_BURST, LOG_REFILL_MS);
  #unlogged = 0;

  constructor(devices: ReadonlyMap<string, Device>, log: Logger) {
    this.#devices = devices;
    this.#log = log;
  }

  async execute(request: Request): Promise<Result> {
    const { command, refusal, deadlineMs = monotonicMs() + COMMAND_LIFE_MS } = request;
    let payload: Payload | undefined;
    try {
      payload = readPayload(request.payload);
      if (refusal) throw new ExplainedError(refusal);
      const device = this.#deviceNamed(request.device);
      refuseIfLate(deadlineMs);
      return {
        ok: true,
        ...(await device.commands.submit(command.split('/'), payload.body, deadlineMs)),
        id: payload.id,
      };
    } catch (error) {
      this.#logFailure(request, error);
      return { ok: false, error: messageOf(error), id: payload?.id };
    }
  }

  #deviceNamed(name: string): Device {
    const device = this.#devices.get(name);
    if (device) return device;
    throw new ExplainedError(`There is no device ${name}. There are: ${[...this.#devices.keys()].join(', ')}.`);
  }

  #logFailure({ device, command, origin = `${device}/${command}` }: Request, error: unknown): void {
    if (!this.#logBudget.take()) this.#unlogged++;
    else if (error instanceof ExplainedError) {
      const others = this.#unlogged > 0 ? ` (${this.#unlogged} earlier refusals were not logged.)` : '';
      this.#unlogged = 0;
      this.#log.warn({ device }, `The command on ${origin} is refused. ${error.message}${others}`);
    } else this.#log.error(error, `A fault in the command on ${origin}.`);
  }
}
