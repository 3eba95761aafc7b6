import {
  Budget,
  ExplainedError,
  type Logger,
  messageOf,
  monotonicMs,
  Refusal,
  refusalCodeOf,
} from '../common/index.ts';
import {
  COMMAND_LIFE_MS,
  isOff,
  isStop,
  type ParsedCommand,
  type Payload,
  parseCommand,
  readPayload,
  refuseIfLate,
} from '../devices/index.ts';
import type { Outcome } from './boards/command-queue.ts';
import type { Cover } from './covers/cover.ts';
import type { Device } from './device.ts';
import type { Result } from './result.ts';
import type { Switch } from './switches/switch.ts';

const LOGGED_IN_A_BURST = 10;
const LOG_REFILL_MS = 10_000;
const WORKS_OFFLINE = /^(counter\/[^/]+\/(held|leak|recompute)|action\/(start_afresh|other_totals))$/;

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
  /** The `refusal` is that the broker had stored the command. Such an OFF still overrules `restore`. */
  isStored?: boolean;
  /** The command has failed before, so another failure is not logged. */
  isRepeat?: boolean;
}

/** Checks each request, takes it to the part of its device that runs it, and gives the result. */
export class Commands {
  readonly #devices: ReadonlyMap<string, Device>;
  readonly #whenRebuilt: () => Promise<void>;
  readonly #log: Logger;
  readonly #logBudget = new Budget(LOGGED_IN_A_BURST, LOG_REFILL_MS);
  #unlogged = 0;

  constructor(devices: ReadonlyMap<string, Device>, whenRebuilt: () => Promise<void>, log: Logger) {
    this.#devices = devices;
    this.#whenRebuilt = whenRebuilt;
    this.#log = log;
  }

  async execute(request: Request): Promise<Result> {
    const { device: name, command, refusal, isStored, deadlineMs = monotonicMs() + COMMAND_LIFE_MS } = request;
    let payload: Payload | undefined;
    try {
      payload = asInvalid(() => readPayload(request.payload));
      // A device that is loading other totals has a successor in a moment, and an OFF must not be lost between the two.
      if (this.#deviceOnceNamed(name)?.isClosed) await this.#whenRebuilt();
      if (isStored && this.#overruleRestore(name, command, payload.body))
        throw new Refusal('stored', `${refusal} As an OFF, it has overruled restore.`);
      if (refusal) throw new Refusal(isStored ? 'stored' : 'invalid', refusal);
      const device = this.#devices.get(name);
      if (!device)
        throw new Refusal('invalid', `There is no device ${name}. There are: ${[...this.#devices.keys()].join(', ')}.`);
      return { ok: true, ...(await run(device, command, payload.body, deadlineMs)), id: payload.id };
    } catch (error) {
      if (!request.isRepeat) this.#logFailure(request, error);
      return { ok: false, code: refusalCodeOf(error), error: messageOf(error), id: payload?.id };
    }
  }

  #deviceOnceNamed(name: string): Device | undefined {
    return this.#devices.get(name) ?? [...this.#devices.values()].find(({ board }) => board.config.formerly === name);
  }

  /** `restore` acts on a `read_only` device and after a rename, so a stored OFF reaches it there too. */
  #overruleRestore(name: string, path: string, body: Payload['body']): boolean {
    const device = this.#deviceOnceNamed(name);
    const relay = device && relayToSwitchOff(device, path, body);
    if (relay?.config.restore) relay.restore.onStoredOff();
    return relay?.config.restore === true;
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

function relayToSwitchOff({ board, switches }: Device, path: string, body: Payload['body']): Switch | undefined {
  const relay = switches.get(/^relay\/([^/]+)\/set$/.exec(path)?.[1] ?? '');
  const mayExist = relay?.point || !board.takesCommands;
  return relay && mayExist && isOff(body) ? relay : undefined;
}

function coverToStop({ covers }: Device, path: string, body: Payload['body']): Cover | undefined {
  const [, kind, id = ''] = /^(cover|relay)\/([^/]+)\/set$/.exec(path) ?? [];
  if (kind === 'cover') return isStop(body) ? covers.get(id) : undefined;
  return kind === 'relay' && isOff(body) ? covers.ofRelay(id) : undefined;
}

async function run(device: Device, path: string, body: Payload['body'], deadlineMs: number): Promise<Outcome> {
  const { board, points } = device;
  const { name, store } = device.context;
  if (board.config.read_only)
    throw new Refusal('read_only', `${name} is read_only in the config file, and takes no commands.`);
  // An OFF or a STOP is taken however late it is, and whether or not the board is online.
  const toStop = coverToStop(device, path, body);
  if (toStop) return toStop.stop();
  const toSwitchOff = relayToSwitchOff(device, path, body);
  if (toSwitchOff) return toSwitchOff.switchOff();
  refuseIfLate(deadlineMs);
  if (device.isClosed)
    throw new Refusal('busy', `${name} is loading other totals. Send the command again in a moment.`);
  // Being offline is refused before the parsing: a board that was never reached may not have shown its points.
  if (!WORKS_OFFLINE.test(path)) board.refuseIfOffline();
  const command = asInvalid(() =>
    parseCommand({ name, points, settings: board.type.settings ?? {} }, path.split('/'), body),
  );
  const outcome = await dispatch(device, command, deadlineMs);
  if ((WORKS_OFFLINE.test(path) || command.kind === 'settings') && !(await store.saveNow()))
    throw new Refusal(
      'not_saved',
      `It is in force, but not saved, so a restart of the gateway undoes it. ${store.error ?? 'The gateway is stopping.'}`,
    );
  return outcome;
}

async function dispatch(device: Device, command: ParsedCommand, deadlineMs: number): Promise<Outcome> {
  const { board, meters } = device;
  switch (command.kind) {
    case 'switch':
      if (command.to === 'off') return device.switchOf(command.id).switchOff();
      return device.switchOf(command.id).submit({ to: command.to }, deadlineMs);
    case 'pulse':
      return device.switchOf(command.id).submit({ to: 'pulse', seconds: command.seconds }, deadlineMs);
    case 'cover':
      return device.covers.get(command.id)?.run(command.to, deadlineMs);
    case 'clear_leak':
      return void meters.counter(command.id)?.leakWatch.clear();
    case 'light':
      return device.lights.change(command.id, command.change, deadlineMs);
    case 'dial':
      return board.submit({ subject: `counter ${command.id}`, deadlineMs }, async () =>
        meters.counter(command.id)?.setDial(command.reading),
      );
    case 'held':
      // While the board seems to be another device's, `book` says that it is the right one.
      if (board.swap.finding === 'suspect' && command.choice === 'book') return void board.swap.acceptBoard();
      return void meters.settleHeld(command.id, command.choice);
    case 'recompute':
      meters.counter(command.id)?.recompute();
      return void meters.showHeld();
    case 'settings':
      return board.changeSettings(command.changes, deadlineMs);
    case 'action':
      if (command.id === 'start_afresh') return device.startAfresh();
      if (command.id === 'other_totals') return device.answerOtherTotals(command.argument as 'take' | 'ignore');
      return device.act(command, deadlineMs);
  }
}

/** Whatever the parser refuses is the sender's to correct. */
function asInvalid<Value>(parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw error instanceof ExplainedError ? new Refusal('invalid', error.message) : error;
  }
}
