import type { Rgb } from '../../devices/index.ts';
import type { LightState } from '../../storage/index.ts';
import type { Surroundings } from '../surroundings.ts';
import type { LightChange } from './parse.ts';

const WHITE_AND_OFF: LightState = { on: false, brightness: 255, color: { r: 255, g: 255, b: 255 } };

/** A device knows only the levels of its LEDs. Colour and brightness are kept here, to read back as they were sent. */
export class Lights {
  readonly #around: Surroundings;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  async change(
    id: string,
    { on, brightness, color }: LightChange,
    send: (levels: Rgb) => Promise<unknown>,
  ): Promise<undefined> {
    const present = this.#around.stored.lights[id] ?? WHITE_AND_OFF;
    const next = { on, brightness: brightness ?? present.brightness, color: color ?? present.color };
    await send(levelsOf(next));
    this.#keep(id, next);
  }

  /** Sends what it last showed to a light that may have gone dark. */
  async restore(id: string, send: (levels: Rgb) => Promise<unknown>): Promise<undefined> {
    const remembered = this.#around.stored.lights[id];
    if (remembered) await this.change(id, remembered, send);
  }

  /** The device says what a light shows. */
  observe(id: string, levels: Rgb): void {
    const remembered = this.#around.stored.lights[id] ?? WHITE_AND_OFF;
    const shows = (state: LightState): boolean => JSON.stringify(levelsOf(state)) === JSON.stringify(levels);
    this.#keep(
      id,
      [remembered, { ...remembered, on: false }].find(shows) ?? { on: true, brightness: 255, color: levels },
    );
  }

  #keep(id: string, state: LightState): void {
    const { stored, store, emit } = this.#around;
    if (JSON.stringify(stored.lights[id]) !== JSON.stringify(state)) store.saveSoon();
    stored.lights[id] = state;
    emit({ kind: 'light', id, state });
  }
}

function levelsOf({ on, brightness, color }: LightState): Rgb {
  const dimmed = (level: number): number => (on ? Math.round((level * brightness) / 255) : 0);
  return { r: dimmed(color.r), g: dimmed(color.g), b: dimmed(color.b) };
}
