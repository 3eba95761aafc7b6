import { sameJson } from '../../common/index.ts';
import { type LightChange, NO_DEADLINE, type Rgb } from '../../devices/index.ts';
import type { LightState } from '../../storage/index.ts';
import type { Board } from './board.ts';

const WHITE_AND_OFF: LightState = { on: false, brightness: 255, color: { r: 255, g: 255, b: 255 } };

/** A board knows only the levels of its LEDs. Colour and brightness are kept here, to read back as they were sent. */
export class Lights {
  /** Those that this run has set or read. */
  readonly known: Record<string, LightState> = {};
  readonly #board: Board;

  constructor(board: Board) {
    this.#board = board;
    board.on('online', () => this.#restore());
    board.on('counts', ({ restarted }) => restarted && this.#restore());
  }

  change(id: string, change: Partial<LightChange>, deadlineMs: number): Promise<object | undefined> {
    return this.#board.submit({ subject: `light ${id}`, deadlineMs }, async (send) => {
      const last = this.#last(id);
      const { on = last.on, brightness = last.brightness, color = last.color } = change;
      await send({ kind: 'color', id, color: levelsOf({ on, brightness, color }) });
      this.#keep(id, { on, brightness, color });
    });
  }

  /** The board has reported the levels of a light. */
  onLevels(id: string, levels: Rgb): void {
    const last = this.#last(id);
    const fits = (state: LightState): boolean => sameJson(levelsOf(state), levels);
    this.#keep(id, [last, { ...last, on: false }].find(fits) ?? { on: true, brightness: 255, color: levels });
  }

  /** Sends its last colour to each light that goes dark at a restart of the board. */
  #restore(): void {
    for (const point of this.#board.points) {
      if (point.kind !== 'light' || !point.losesColorAtRestart || !this.#board.context.stored.lights[point.id])
        continue;
      // A failure means that the connection has ended, and the next one sends the colour again.
      this.change(point.id, {}, NO_DEADLINE).catch(() => {});
    }
  }

  #last(id: string): LightState {
    return this.#board.context.stored.lights[id] ?? WHITE_AND_OFF;
  }

  #keep(id: string, state: LightState): void {
    const { stored, store, emit } = this.#board.context;
    if (!sameJson(stored.lights[id], state)) store.saveSoon();
    stored.lights[id] = state;
    this.known[id] = state;
    emit({ kind: 'light', id, state });
  }
}

function levelsOf({ on, brightness, color }: LightState): Rgb {
  const dimmed = (level: number): number => (on ? Math.round((level * brightness) / 255) : 0);
  return { r: dimmed(color.r), g: dimmed(color.g), b: dimmed(color.b) };
}
