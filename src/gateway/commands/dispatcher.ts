import { Budget, ExplainedError, type Logger, messageOf, monotonicMs } from '../../common/index.ts';
import { COMMAND_LIFE_MS, refuseIfLate } from '../../devices/index.ts';
import { OTHER_TOTALS } from '../backup/question.ts';
import { type Device, START_AFRESH } from '../device.ts';
import type { Interlocks } from '../relays/interlocks.ts';
import type { DeviceList } from '../supervision/device-list.ts';
import type { Outcome } from './command-queue.ts';
import { type ParsedCommand, type Payload, parseCommand, readPayload } from './parse.ts';
import type { Request, Result } from './request.ts';

const LOGGED_IN_A_BURST = 10;
const LOG_REFILL_MS = 10_000;

/** Checks each request, takes it to the part of its device that runs it, and gives the result. */
export class Dispatcher {
  readonly #devices: DeviceList;
  readonly #interlocks: Interlocks;
  readonly #log: Logger;
  readonly #logBudget = new Budget(LOGGED_IN_A_BURST, LOG_REFILL_MS);
  #unlogged = 0;

  constructor(devices: DeviceList, interlocks: Interlocks, log: Logger) {
    this.#devices = devices;
    this.#interlocks = interlocks;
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
      const parsed = commandFor(device, command.split('/'), payload.body);
      return { ok: true, ...(await this.#run(device, parsed, deadlineMs)), id: payload.id };
    } catch (error) {
      this.#logFailure(request, error);
      return { ok: false, error: messageOf(error), id: payload?.id };
    }
  }

  async #run(device: Device, command: ParsedCommand, deadlineMs: number): Promise<Outcome> {
    const { queue, totals } = device;
    switch (command.kind) {
      case 'switch':
      case 'pulse':
        return this.#interlocks.submit(device.relays, command, deadlineMs);
      case 'light':
        return queue.submit({ deadlineMs }, (send) => device.lights.change(command.id, command.change, send));
      case 'dial':
        return queue.submit({ deadlineMs }, async () => totals.counters.get(command.id)?.setDial(command.reading));
      case 'held':
        return totals.settleHeld(command.id, command.choice);
      case 'recompute':
        return totals.counters.get(command.id)?.recompute();
      case 'settings':
        return queue.submit({ deadlineMs }, async (send) => {
          const outcome = await send(command);
          await device.settings.remember(command.changes);
          return outcome;
        });
      case 'action':
        if (command.id === START_AFRESH.id) return this.#devices.startAfresh(device);
        if (command.id === OTHER_TOTALS.id) return device.backup.answer(command.argument as 'take' | 'ignore');
        return queue.submit({ deadlineMs }, (send) => send(command));
    }
  }

  #deviceNamed(name: string): Device {
    const device = this.#devices.byName.get(name);
    if (device) return device;
    throw new ExplainedError(`There is no device ${name}. There are: ${[...this.#devices.byName.keys()].join(', ')}.`);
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

function commandFor(
  { name, config, type, points, queue }: Device,
  path: string[],
  body: Payload['body'],
): ParsedCommand {
  if (config.read_only) throw new ExplainedError(`${name} is read_only in the config file, and takes no commands.`);
  // Being offline is refused before the parsing: a board that was never reached may not have shown its points.
  const worksOffline =
    ['held', 'recompute'].includes(path[2] ?? '') || [START_AFRESH.id, OTHER_TOTALS.id].includes(path[1] ?? '');
  if (!worksOffline) queue.refuseIfOffline();
  return parseCommand({ name, points, settings: type.settings ?? {} }, path, body);
}
