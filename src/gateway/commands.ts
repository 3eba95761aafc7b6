import { Budget, ExplainedError, type Logger, messageOf, monotonicMs } from '../common/index.ts';
import { COMMAND_LIFE_MS, refuseIfLate } from '../devices/index.ts';
import type { Outcome } from './boards/command-queue.ts';
import type { Device } from './device.ts';
import { type Payload, parseCommand, readPayload } from './parse-command.ts';

const LOGGED_IN_A_BURST = 10;
const LOG_REFILL_MS = 10_000;
const WORKS_OFFLINE = /^(counter\/[^/]+\/(held|recompute)|action\/(start_afresh|other_totals))$/;

/** A command for the gateway. docs/topics.md lists the commands and their payloads. */
export interface Request {
  /** The device's key in the config. */
  device: string;
  /** Such as `relay/1/set`. */
  command: string;
  /** Such as `ON`, or JSON. */
  payload: string | Buffer;
  /**
   * The command does not run after this point in time, which is 10 s from now by default.
   * Give it as `monotonicMs() + 5000`: it is not a duration, and not on the clock of `Date.now()`.
   */
  deadlineMs?: number;
  /** Where the request came from, for the log. */
  origin?: string;
  /** The output's own reason not to run the command. The gateway answers and logs it as it does its own refusals. */
  refusal?: string;
}

/** `id` echoes that of a JSON payload. Some actions add fields, such as the value of a register. */
export type Result = ({ ok: true } | { ok: false; error: string }) & { id?: unknown };

/** Checks each request, takes it to the part of its device that runs it, and gives the result. */
export class Commands {
  readonly #devices: ReadonlyMap<string, Device>;
  readonly #log: Logger;
  readonly #logBudget = new Budget(LOGGED_IN_A_BURST, LOG_REFILL_MS);
  #unlogged = 0;

  constructor(devices: ReadonlyMap<string, Device>, log: Logger) {
    this.#devices = devices;
    this.#log = log;
  }

  async execute(request: Request): Promise<Result> {
    const { device: name, command, refusal, deadlineMs = monotonicMs() + COMMAND_LIFE_MS } = request;
    let payload: Payload | undefined;
    try {
      payload = readPayload(request.payload);
      if (refusal) throw new ExplainedError(refusal);
      const device = this.#devices.get(name);
      if (!device)
        throw new ExplainedError(`There is no device ${name}. There are: ${[...this.#devices.keys()].join(', ')}.`);
      refuseIfLate(deadlineMs);
      return { ok: true, ...(await run(device, command, payload.body, deadlineMs)), id: payload.id };
    } catch (error) {
      this.#logFailure(request, error);
      return { ok: false, error: messageOf(error), id: payload?.id };
    }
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

async function run(device: Device, path: string, body: Payload['body'], deadlineMs: number): Promise<Outcome> {
  const { board, meters, points } = device;
  const { name } = device.context;
  if (board.config.read_only)
    throw new ExplainedError(`${name} is read_only in the config file, and takes no commands.`);
  if (device.isClosed) throw new ExplainedError(`${name} is loading other totals. Send the command again in a moment.`);
  // Being offline is refused before the parsing: a board that was never reached may not have shown its points.
  if (!WORKS_OFFLINE.test(path)) board.refuseIfOffline();
  const command = parseCommand({ name, points, settings: board.type.settings ?? {} }, path.split('/'), body);
  switch (command.kind) {
    case 'switch':
      return device.switchOf(command.id).submit({ to: command.to }, deadlineMs);
    case 'pulse':
      return device.switchOf(command.id).submit({ to: 'pulse', seconds: command.seconds }, deadlineMs);
    case 'light':
      return device.lights.change(command.id, command.change, deadlineMs);
    case 'dial':
      return board.submit({ deadlineMs }, async () => meters.counter(command.id)?.setDial(command.reading));
    case 'held':
      // While the board seems to be another device's, `book` says that it is the right one.
      if (board.swap.boardOwner === 'suspect' && command.choice === 'book') return void board.swap.acceptBoard();
      return meters.settleHeld(command.id, command.choice);
    case 'recompute':
      return meters.counter(command.id)?.recompute();
    case 'settings':
      return board.changeSettings(command.changes, deadlineMs);
    case 'action':
      if (command.id === 'start_afresh') return device.startAfresh();
      if (command.id === 'other_totals') return device.answerOtherTotals(command.argument as 'take' | 'ignore');
      return board.submit({ deadlineMs }, (send) => send(command));
  }
}
