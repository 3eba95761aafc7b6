import type { Bench, SimulatorType } from '../../simulation/index.ts';
import { RESET_MS, SimulatedBoard, TEMPERATURE_MS, word } from './board.ts';

const LIMITS = {
  POLL: [10, 1000],
  DEBO: [1, 20],
  SKIP: [0, 250],
  EDGE: [0, 1],
  SEND: [1000, 50_000],
  HARD: [0, 2],
} as const;
type SettingWord = keyof typeof LIMITS;
const INPUTS_BY_SHIELD = [3, 4, 6];

/** A simulated X2. Index 0 of `counts` and `states` is the lid, and index 3 of `relays` is the power output. */
class SimulatedX2 extends SimulatedBoard {
  settings = { POLL: 10, DEBO: 3, SKIP: 0, EDGE: 1, SEND: 5000, HARD: 0 };
  leds = [0, 0, 0];
  celsius = 21.5;
  readonly #documented: boolean;

  constructor(bench: Bench) {
    super(bench, 1000);
    this.states[0] = true;
    this.#documented = bench.firmware !== 'published';
    if (!this.#documented) {
      const rubbish = ['POLL 65535', 'DEBO 255', 'SKIP 255', 'EDGE 255', 'SEND 65535', 'REL1 0', 'REL2 0'];
      for (const line of ['ERROR CONFIG SET TO DEFAULT', ...rubbish]) this.say(line);
    }
    this.boot(true);
  }

  animate(): void {
    const { timers, random } = this.bench;
    timers.every(500, () => {
      if (this.relays[0] || random() < 0.3) this.pulse(1);
      this.celsius += (random() - 0.5) / 20;
    });
    timers.every(7000, () => {
      this.states[2] = !this.states[2];
      if (this.states[2]) this.pulse(2);
    });
  }

  pulse(input: number, lengthMs = 60): boolean {
    if (lengthMs < (this.settings.DEBO + 1) * this.settings.POLL) return false;
    this.count(input);
    return true;
  }

  sendStatus(): void {
    const places = 1 + this.inputCount;
    const counts = this.counts.slice(0, places).map(word);
    const states = this.states.slice(0, places).map(Number);
    this.line.println(`:${this.nextId()}{${counts}}{${states}}`);
  }

  protected get inputCount(): number {
    return INPUTS_BY_SHIELD[this.settings.HARD] as number;
  }

  protected override boot(announced: boolean): void {
    super.boot(announced);
    this.leds.fill(0);
    this.#countInputsAtCountedLevel();
  }

  protected override relayName(place: number): string {
    return place === 3 && this.#documented ? 'POWR' : super.relayName(place);
  }

  protected run(command: string): void {
    if (command.startsWith('RESET')) {
      this.say('OK');
      this.block(RESET_MS, () => this.boot(true));
    } else if (command.startsWith('INFO')) {
      const names = Object.keys(LIMITS).filter((name) => name !== 'HARD' || this.#documented) as SettingWord[];
      for (const name of names) this.say(`${name} ${this.settings[name]}`);
      for (const place of [0, 1]) this.say(`REL${place + 1} ${Number(this.relays[place])}`);
    } else if (command.startsWith('TEMP')) {
      this.block(this.celsius === -127 ? 0 : TEMPERATURE_MS, () => this.say(`TEMP:${this.celsius.toFixed(2)}`));
    } else {
      const [, name, digits] = /^(\S{4}) +(\d[\d.]*) *$/.exec(command) ?? [];
      const value = Number.parseInt(digits ?? '', 10) % 0x10000;
      if (!name || value === 0xffff || !this.#runWithValue(name, value)) this.say('SYNTAX');
    }
  }

  #runWithValue(name: string, value: number): boolean {
    const switched = ['REL1', 'REL2', 'REL3', this.#documented ? 'POWR' : 'REL4'].indexOf(name);
    const pulsed = ['RPU1', 'RPU2', 'RPU3', this.#documented ? 'PPWR' : 'RPU4'].indexOf(name);
    const led = ['LED1', 'LED2', 'LED3'].indexOf(name);
    if (switched >= 0) {
      if (this.within(value, 0, 1)) this.switch(switched, value === 1);
    } else if (pulsed >= 0) {
      if (this.within(value, pulsed % 2 === 1 && !this.#documented ? 0 : 1, 255)) this.startTimer(pulsed, name, value);
    } else if (led >= 0) {
      if (this.within(value, 0, 999)) this.leds[led] = value;
    } else if (name in LIMITS && (name !== 'HARD' || this.#documented)) {
      const [min, max] = name === 'DEBO' && this.#documented ? [1, 100] : LIMITS[name as SettingWord];
      if (this.within(value, min, max)) this.#set(name as SettingWord, value);
    } else {
      return false;
    }
    return true;
  }

  #set(name: SettingWord, value: number): void {
    const changesEdge = name === 'EDGE' && value !== this.settings.EDGE;
    this.settings[name] = value;
    if (changesEdge) this.#countInputsAtCountedLevel();
    this.eepromWrites++;
    if (name === 'SEND') this.scheduleMessages();
    this.say(`${name} ${(value << 16) >> 16}`);
  }

  /** The firmware counts a level that has lasted, and so needs no edge after a boot or a change of `EDGE`. */
  #countInputsAtCountedLevel(): void {
    for (let input = 1; input < this.counts.length; input++)
      if (Number(this.states[input]) === this.settings.EDGE) this.count(input);
  }
}

export const x2Simulator: SimulatorType = {
  firmwares: {
    published: "the vendor's published firmware",
    documented: "the vendor's page: POWR, PPWR and HARD",
    silent: 'obeys the documented commands and sends its messages, but answers nothing',
  },
  create: (bench) => new SimulatedX2(bench),
  demo: {
    name: 'cabinet',
    config: {
      counters: {
        1: { name: 'Water', pulses_per_unit: 1, unit: 'L' },
        2: { name: 'Gas', pulses_per_unit: 100, unit: 'm³', kind: 'gas' },
      },
      covers: { lounge: { name: 'Lounge', open_relay: 3, close_relay: 'power', open_s: 12, close_s: 10 } },
      relays: { 1: { name: 'Pump' }, 2: { name: 'Gate', pulse_s: 0.5 } },
      settings: { send_interval_ms: 1000 },
    },
    commands: [
      { does: 'Switch a relay', topic: 'relay/1/set', payload: 'ON' },
      { does: 'Close the blind', topic: 'cover/lounge/set', payload: 'CLOSE' },
      { does: 'Set a colour', topic: 'led/1/set', payload: '#ff8000' },
    ],
  },
};
