import { sameJson } from '../../common/index.ts';
import type { Point, Rgb } from '../../devices/index.ts';
import type { LightState, Saver } from '../../storage/index.ts';
import type { Emit } from '../events.ts';
import { type DriverQueue, NO_DEADLINE, type SendToDriver } from './driver-queue.ts';
import type { LightChange } from './parse.ts';

const WHITE_AND_OFF: LightState = { on: false, brightness: 255, color: { r: 255, g: 255, b: 255 } };

/** A device knows only the levels of its LEDs. Colour and brightness are kept here, to read back as they were sent. */
export class Lights {
  readonly #stored: Record<string, LightState>;
  readonly #queue: DriverQueue;
  readonly #saver: Saver;
  readonly #emit: Emit;

  constructor(stored: Record<string, LightState>, queue: DriverQueue, saver: Saver, emit: Emit) {
    this.#stored = stored;
    this.#queue = queue;
    this.#saver = saver;
    this.#emit = emit;
  }

  async change(id: string, { on, brightness, color }: LightChange, send: SendToDriver): Promise<undefined> {
    const present = this.#stored[id] ?? WHITE_AND_OFF;
    const next = { on, brightness: brightness ?? present.brightness, color: color ?? present.color };
    await send({ kind: 'color', id, color: levelsOf(next) });
    this.#keep(id, next);
  }

  /** Sends its last colour to each light that goes dark at a restart of the device. */
  restore(points: readonly Point[]): void {
    for (const point of points) {
      if (point.kind !== 'light' || !point.losesColorAtRestart || !this.#queue.connected) continue;
      const sendLast = async (send: SendToDriver): Promise<undefined> => {
        const last = this.#stored[point.id];
        if (last) await this.change(point.id, last, send);
      };
      // A failure means that the connection has ended, and the next one sends the colour again.
      this.#queue.submit({ deadlineMs: NO_DEADLINE }, sendLast).catch(() => {});
    }
  }

  /** The device has reported the levels of a light. */
  onLevels(id: string, levels: Rgb): void {
    const last = this.#stored[id] ?? WHITE_AND_OFF;
    const fits = (state: LightState): boolean => sameJson(levelsOf(state), levels);
    this.#keep(id, [last, { ...last, on: false }].find(fits) ?? { on: true, brightness: 255, color: levels });
  }

  #keep(id: string, state: LightState): void {
    if (!sameJson(this.#stored[id], state)) this.#saver.saveSoon();
    this.#stored[id] = state;
    this.#emit({ kind: 'light', id, state });
  }
}

function levelsOf({ on, brightness, color }: LightState): Rgb {
  const dimmed = (level: number): number => (on ? Math.round((level * brightness) / 255) : 0);
  return { r: dimmed(color.r), g: dimmed(color.g), b: dimmed(color.b) };
}
