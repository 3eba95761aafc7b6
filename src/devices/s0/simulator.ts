import { hex, numberedIds } from '../../common/index.ts';
import {
  type Bench,
  PacedLine,
  type SimulatedInputs,
  type Simulator,
  type SimulatorType,
} from '../simulation/index.ts';

const LONGEST_COMMAND = 63;
/** The chance to hang when a byte arrives while a pulse is being saved. */
const HANG_CHANCE = 0.02;
const SAVING_MS = 2;

interface Channel {
  enabled: boolean;
  min: number;
  max: number;
  count: number;
}

const factoryChannels = (): Channel[] =>
  Array.from({ length: 8 }, () => ({ enabled: true, min: 25, max: 35, count: 0 }));

/** Reads leading digits and keeps the low bits, as the firmware's scanf does. */
function scanNumber(text: string | undefined, bits: number): number | undefined {
  const digits = /^[+-]?\d+/.exec(text ?? '')?.[0];
  return digits === undefined ? undefined : Number(BigInt.asUintN(bits, BigInt(digits)));
}

class SimulatedS0 implements Simulator {
  channels = factoryChannels();
  color = [0xff, 0, 0];
  hung = false;

  readonly #bench: Bench;
  readonly #line: PacedLine;
  readonly #published: boolean;
  readonly #documented: boolean;
  #command = '';
  #saving = false;

  constructor(bench: Bench) {
    this.#bench = bench;
    this.#line = new PacedLine(bench);
    this.#published = bench.firmware !== 'documented';
    this.#documented = bench.firmware === 'documented' || bench.firmware === 'both';
  }

  receive(bytes: Uint8Array): void {
    if (this.#saving && this.#bench.random() < HANG_CHANCE) this.hung = true;
    if (this.hung) return;
    for (const character of Buffer.from(bytes).toString('latin1')) {
      if (character === '\r') {
        this.#line.println(`>${this.#run(this.#command.split(' ').filter(Boolean))}`);
        this.#command = '';
      } else if (this.#command.length < LONGEST_COMMAND) {
        this.#command += character;
      }
    }
  }

  animate(): void {
    const { timers, random } = this.#bench;
    const meter = (channel: number, lengthMs: number, meanGapMs: number): void => {
      timers.after(meanGapMs * (0.9 + 0.2 * random()), () => {
        this.pulse(channel, lengthMs);
        meter(channel, lengthMs, meanGapMs);
      });
    };
    meter(0, 30, 1200);
    meter(1, 90, 4000);
  }

  get inputs(): SimulatedInputs {
    return {
      ids: numberedIds(0, this.channels.length - 1),
      still: '2',
      press: async (index) => {
        const { min, max } = this.channels[index] as Channel;
        const lengthMs = (min + max) / 2;
        await this.#bench.timers.sleep(2 * lengthMs);
        return this.pulse(index, lengthMs);
      },
    };
  }

  /** Tells whether the pulse was counted. */
  pulse(index: number, lengthMs = 30): boolean {
    const channel = this.channels[index];
    if (this.hung || !this.#published || !channel?.enabled || lengthMs <= channel.min || lengthMs >= channel.max)
      return false;
    channel.count = (channel.count + 1) >>> 0;
    this.#line.println(`LOG: S0: channel: ${index}, count: ${channel.count}`);
    if (this.#bench.firmware === 'hanging') {
      this.#saving = true;
      this.#bench.timers.after(SAVING_MS, () => {
        this.#saving = false;
      });
    }
    return true;
  }

  /** Restarts the board, which prints nothing as it boots. */
  restart(): void {
    this.hung = false;
    this.#command = '';
    this.#line.cut();
    if (this.#bench.firmware === 'no-fram') this.channels = factoryChannels();
  }

  #run(words: string[]): string {
    if (words.join(' ') === 'ping') return 'OK';
    const published = this.#published ? this.#runPublished(words) : undefined;
    return (
      published ??
      (this.#documented ? this.#runDocumented(words.join(' ')) : undefined) ??
      (this.#published ? 'ERR' : 'ERROR')
    );
  }

  #runDocumented(command: string): string | undefined {
    if (command === 'version' || command === 'v') return '00 0d';
    if (command === 'cr') return this.color.map((level) => hex(level, 2)).join(' ');
    if (/^cw( [\da-f]{2}){3}$/.test(command))
      this.color = command
        .split(' ')
        .slice(1)
        .map((digits) => Number.parseInt(digits, 16));
    else if (command === 'f') this.color = [0xff, 0, 0];
    else if (command !== 'i o' && command !== 'i N') return undefined;
    return 'OK';
  }

  #runPublished(words: string[]): string | undefined {
    const command = words.join(' ');
    if (command === 'info') return 'version: 1, channels: 8';
    if (command === 'memory') return 'cur: 1493, min: 1264';
    if (command === 'reset factory') {
      this.channels = factoryChannels();
      return 'OK';
    }
    const [first, index, verb, key, value] = words;
    const channel = first === 'channel' ? this.channels[scanNumber(index, 8) ?? -1] : undefined;
    if (channel && verb === 'info' && words.length === 3) {
      return `enabled: ${channel.enabled}, min: ${channel.min}, max: ${channel.max}, count: ${channel.count}`;
    }
    if (!channel || verb !== 'set' || words.length !== 5) return undefined;
    const number = scanNumber(value, key === 'count' ? 32 : 8);
    if (key === 'enabled' && (value === 'true' || value === 'false')) channel.enabled = value === 'true';
    else if ((key === 'min' || key === 'max' || key === 'count') && number !== undefined) channel[key] = number;
    else return undefined;
    return 'OK';
  }
}

export const s0Simulator: SimulatorType = {
  firmwares: {
    published: "the vendor's published firmware, with FRAM",
    'no-fram': 'the same, but a restart loses counts and limits',
    hanging: 'the same, but a command during a pulse can hang it',
    documented: "the vendor's document: version, colour, user commands",
    both: 'both sets of commands',
  },
  create: (bench) => new SimulatedS0(bench),
  demo: {
    name: 'cellar',
    firmware: 'both',
    config: {
      counters: {
        0: { name: 'Heat pump', pulses_per_unit: 1000, unit: 'kWh' },
        1: { name: 'Household', pulses_per_unit: 1000, unit: 'kWh' },
      },
    },
    commands: [],
  },
};
