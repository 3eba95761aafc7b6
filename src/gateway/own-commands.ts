import { readOwnCommand } from '../devices/index.ts';
import type { Board } from './boards/board.ts';
import type { DeviceEvent, GatewayEvent } from './events.ts';
import type { Result } from './result.ts';

/** Presses that may lie this close together are one, such as those of a contact that bounces. */
const ONE_PRESS_MS = 500;
const PROBLEM_MS = 60_000;

export interface Executor {
  execute(request: { device: string; command: string; payload: string; origin: string }): Promise<Result>;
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

  /** `ownCause` is the point and its key, such as `input/3 on_press`. */
  async send(text: string, ownCause: string): Promise<Result> {
    const { device, command, payload } = readOwnCommand(text);
    const cause = `${this.#board.context.name}/${ownCause}`;
    const origin = `${device}/${command} from ${cause}`;
    const result = await this.#executor.execute({ device, command, payload, origin });
    this.#executor.emit({ kind: 'result', device, command, cause, result });
    return result;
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
    const result = await this.send(text, `input/${id} on_press`);
    const message =
      !result.ok &&
      result.code !== 'replaced' &&
      `${name} was pressed, and its command "${text}" has failed. ${result.error}`;
    context.problems.set(`press ${id}`, message ? { code: 'command_failed', message } : undefined, PROBLEM_MS);
  }
}
