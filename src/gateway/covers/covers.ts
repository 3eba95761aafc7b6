import { sameJson } from '../../common/index.ts';
import {
  type AnyDeviceConfig,
  coverOfRelay,
  DIRECTIONS,
  type RelayConfig,
  type RelayReading,
  relayOf,
  relaysOf,
} from '../../devices/index.ts';
import type { Board } from '../boards/board.ts';
import type { DeviceValues } from '../snapshot.ts';
import type { Switch } from '../switches/switch.ts';
import { Cover } from './cover.ts';
import { END_OF, pulseSecondsFor, runMsOf } from './travel.ts';

/** The covers of one device. It keeps them in step with the config, and tells them what their board does. */
export class Covers {
  readonly #board: Board;
  readonly #switchOf: (id: string) => Switch;
  readonly #covers = new Map<string, Cover>();
  #hasHadReport = false;

  constructor(board: Board, switchOf: (id: string) => Switch) {
    this.#board = board;
    this.#switchOf = switchOf;
    board.on('online', () => this.#each((cover) => cover.show()));
    board.on('offline', () => {
      this.#hasHadReport = false;
      this.#each((cover) => cover.onOffline());
    });
    board.on('counts', (judged) => {
      this.#each((cover) => cover.onReport(judged, !this.#hasHadReport));
      this.#hasHadReport = true;
    });
  }

  get values(): DeviceValues['covers'] {
    return Object.fromEntries([...this.#covers].map(([key, { values }]) => [key, values]));
  }

  get(key: string): Cover | undefined {
    return this.#covers.get(key);
  }

  ofRelay(id: string): Cover | undefined {
    return this.#covers.get(coverOfRelay(this.#board.config.covers ?? {}, id)?.key ?? '');
  }

  configure(): void {
    const { config, context, takesCommands } = this.#board;
    const configs = new Map(Object.entries(config.covers ?? {}));
    const stored = context.stored.covers ?? {};
    const stays = (key: string, relays: string[]): boolean => {
      const cover = configs.get(key);
      return cover !== undefined && sameJson(relays, relaysOf(cover));
    };
    for (const [key, cover] of this.#covers) {
      if (stays(key, relaysOf(cover.config))) continue;
      cover.close();
      this.#covers.delete(key);
    }
    // Without their cover, relays can move the motor unseen.
    for (const [key, { relays }] of Object.entries(stored)) if (!stays(key, relays)) delete stored[key];
    for (const [key, wanted] of configs) {
      const cover = this.get(key) ?? new Cover(key, wanted, this.#switchOf);
      cover.config = wanted;
      this.#covers.set(key, cover);
      if (takesCommands) cover.show();
    }
  }

  onReading(reading: RelayReading): void {
    const { key = '', direction } = coverOfRelay(this.#board.config.covers ?? {}, reading.id) ?? {};
    if (direction) this.get(key)?.onReading(direction, reading);
  }

  onWriteFailed(): void {
    this.#each((cover) => cover.onWriteFailed());
  }

  #each(tell: (cover: Cover) => void): void {
    this.#covers.forEach(tell);
  }
}

/** The config of each listed relay. A cover's two share an interlock, and are never on for longer than a full run. */
export function relayConfigsOf(
  name: string,
  { relays, covers = {}, read_only: isReadOnly }: AnyDeviceConfig,
): Record<string, RelayConfig> {
  const configs = { ...relays };
  for (const [key, cover] of Object.entries(covers))
    for (const direction of DIRECTIONS) {
      const id = relayOf(cover, direction);
      const fullRunS = pulseSecondsFor(runMsOf({ direction, to: END_OF[direction] }, null, cover));
      configs[id] = { ...configs[id], interlock: `${name}/cover/${key}`, max_on_s: isReadOnly ? undefined : fullRunS };
    }
  return configs;
}
