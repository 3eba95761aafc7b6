import { COMMAND_LIFE_MS, type OwnCommand, readOwnCommand } from '../devices/index.ts';
import type { Board } from './boards/board.ts';
import type { Covers } from './covers/covers.ts';
import type { DeviceEvent, GatewayEvent } from './events.ts';
import type { Result } from './result.ts';

/** Presses that may lie this close together are one, such as those of a contact that bounces. */
const ONE_PRESS_MS = 500;
const TOO_LATE = 'It would have run over 10 s late. Lower send_interval_ms.';
const LOOK_AGAIN_MS = 250;
const PROBLEM_MS = 60_000;

interface Options {
  isRepeat?: boolean;
  deadlineMs?: number;
}

export interface Executor {
  devices: ReadonlyMap<string, { covers: Covers }>;
  execute(request: OwnCommand & Options & { origin: string }): Promise<Result>;
  emit(event: GatewayEvent): void;
}

/** Sends the commands that one device's config gives under `on_press` and `on_leak`. */
export class OwnCommands {
  readonly #board: Board;
  readonly #executor: Executor;
  /** By input. */
  readonly #lastPressAtMs = new Map<string, number>();

  constructor(board: Board, executor: Executor) {
    this.#board = board;
    this.#executor = executor;
  }

  /** A cover has not shut anything until it has arrived. A repeat that fails again is neither logged nor published. */
  async sendForLeak(text: string, counter: string, isRepeat: boolean): Promise<Result> {
    const own = readOwnCommand(text);
    const result = await this.#send(own, `counter/${counter} on_leak`, { isRepeat });
    const [kind, key = ''] = own.command.split('/');
    const cover = kind === 'cover' && this.#executor.devices.get(own.device)?.covers.get(key);
    if (!result.ok || !cover) return result;
    const { timers } = this.#board.context;
    while (cover.isUnderWay && !timers.signal.aborted) await timers.sleep(LOOK_AGAIN_MS).catch(() => {});
    return cover.hasArrived ? result : { ok: false, code: 'unconfirmed', error: 'Its run was cut short.' };
  }

  async onPress({ id, seenAtMs }: Extract<DeviceEvent, { kind: 'press' }>): Promise<void> {
    const { config, context, values } = this.#board;
    const { name = `Input ${id}`, on_press: text } = config.inputs?.[id] ?? {};
    // A board that reports on a timer shows a press up to one interval late.
    const { send_on_change: isPrompt, send_interval_ms: intervalMs = 0 } = values.settings;
    const sinceLastMs = seenAtMs - (this.#lastPressAtMs.get(id) ?? Number.NEGATIVE_INFINITY);
    this.#lastPressAtMs.set(id, seenAtMs);
    if (!text || sinceLastMs < ONE_PRESS_MS + (isPrompt ? 0 : Number(intervalMs))) return;

    context.log.info(`${name} is pressed, so on_press sends "${text}".`);
    const own = readOwnCommand(text);
    let result = await this.#send(own, `input/${id} on_press`, { deadlineMs: seenAtMs + COMMAND_LIFE_MS });
    // TOGGLE is refused while a relay's state is unknown. An OFF makes it known, so that the button is not dead for good.
    if (!result.ok && result.code === 'wrong_state' && /^relay.*set$/.test(own.command))
      result = await this.#send({ ...own, payload: 'OFF' }, `input/${id} on_press`);
    const message =
      !result.ok &&
      result.code !== 'replaced' &&
      `${name} was pressed, and its command "${text}" has failed. ${result.code === 'late' ? TOO_LATE : result.error}`;
    context.problems.set(`press ${id}`, message ? { code: 'command_failed', message } : undefined, PROBLEM_MS);
  }

  /** `ownCause` is the point and its key, such as `input/3 on_press`. */
  async #send(own: OwnCommand, ownCause: string, options: Options = {}): Promise<Result> {
    const { device, command } = own;
    const cause = `${this.#board.context.name}/${ownCause}`;
    const result = await this.#executor.execute({ ...own, ...options, origin: `${device}/${command} from ${cause}` });
    if (result.ok || !options.isRepeat) this.#executor.emit({ kind: 'result', device, command, cause, result });
    return result;
  }
}
