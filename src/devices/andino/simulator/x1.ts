import type { Cancel } from '../../../common/index.ts';
import type { Bench, SimulatorType } from '../../simulation/index.ts';
import { RESET_MS, SimulatedBoard, TEMPERATURE_MS, word } from './board.ts';

const VERSIONS: Record<string, string> = {
  '008': '210114',
  '007': '210107',
  '006': '201223',
  '005': '201106',
  '002': '181216',
  pico: '20221102',
};
const LEGEND = ['no extension', '1DI2DO', '3DI', '5DO', 'DS18B20 board'];
const INPUTS_BY_SHIELD = [2, 3, 5, 7, 2];

type SettingWord = keyof SimulatedX1['settings'];

/** A simulated X1. Index 0 of `counts` and `states` is input 1. */
class SimulatedX1 extends SimulatedBoard {
  /** In the order of `INFO`. */
  settings = {
    HARD: 0,
    COMX: 3,
    TBUS: 1,
    POLL: 10,
    DEBO: 3,
    SKIP: 0,
    EDGE: 1,
    SEND: 2000,
    SENDT: 0,
    CHNG: 0,
    CNTR: 1,
    'REL?': 1,
  };
  /** The temperatures, by bus. Null is a sensor that has failed. */
  sensors: (number | null)[][] = [[21.5, -5.25], [85]];
  hung = false;
  readonly #sketch: number;
  readonly #limits: Partial<Record<SettingWord, [number, number]>>;
  #savedEdge = 1;
  /** The firmware looks for sensors only as it boots. */
  #busesFound = 0;
  #cancelReadings: Cancel | undefined;

  constructor(bench: Bench) {
    super(bench, 100);
    const sketch = Number(bench.firmware) || 5;
    this.#sketch = sketch;
    this.#limits = {
      HARD: [0, sketch >= 6 ? 4 : 3],
      POLL: [10, 1000],
      DEBO: [1, 20],
      SKIP: [0, 250],
      EDGE: [0, 1],
      SEND: [100, sketch >= 6 ? 60_000 : 50_000],
      CHNG: [0, 1],
      CNTR: [0, 1],
      ...(sketch >= 5 && { 'REL?': [0, 1] }),
      ...(sketch >= 6 && { TBUS: [1, 2], SENDT: [sketch === 8 ? 2000 : 100, 60_000] }),
      ...(bench.firmware === 'pico' && { COMX: [0, 3] }),
    };
    this.boot(true);
    this.say('ERROR CONFIG SET TO DEFAULT');
    this.#info((name) => (/POLL|SEND/.test(name) ? 65_535 : 255));
  }

  animate(): void {
    this.bench.timers.every(500, () => this.bench.random() < 0.3 && this.pulse(1));
  }

  pulse(input: number, lengthMs = 60): boolean {
    if (lengthMs < this.settings.DEBO * this.settings.POLL) return false;
    for (const on of [true, false]) this.setInput(input, on);
    return true;
  }

  setInput(input: number, on: boolean): void {
    this.states[input - 1] = on;
    if (on === (this.settings.EDGE === 1)) this.count(input - 1);
    if (this.settings.CHNG) this.sendStatus();
  }

  sendStatus(): void {
    if (this.hung) return;
    const inputs = this.inputCount;
    const groups = [
      this.settings.CNTR ? this.counts.slice(0, inputs).map(word) : [],
      this.states.slice(0, inputs).map(Number),
      this.#sketch >= 5 && this.settings['REL?'] ? this.relays.slice(0, this.#relayCount).map(Number) : [],
    ];
    this.say(`:${this.nextId()}${groups.map((group) => (group.length > 0 ? `{${group}}` : '')).join('')}`);
  }

  protected get inputCount(): number {
    const shield = this.settings.HARD;
    return shield === 4 && this.#sketch === 6 ? 7 : (INPUTS_BY_SHIELD[shield] as number);
  }

  protected override boot(announced: boolean): void {
    super.boot(announced);
    this.hung = false;
    this.settings.EDGE = this.#savedEdge;
    this.#busesFound = this.settings.HARD === 4 ? this.settings.TBUS : 0;
    this.#scheduleReadings();
  }

  protected run(command: string): void {
    if (this.hung) return;
    const [, name = '', digits] = /^(\S{4,5}) +(\d+) *$/.exec(command) ?? [];
    const [, verb, digit] = /^(REL|RPU)([1-4])$/.exec(name) ?? [];
    const value = Number(digits);
    const place = Number(digit) - 1;
    if (/^(INFO|HELP)/.test(command)) {
      if (this.#sketch === 8) this.say('HELP');
      this.#info((each) => this.settings[each]);
    } else if (command.startsWith('RESET')) this.#reset();
    else if (command === 'TEST' && this.bench.firmware === 'pico') for (const each of [0, 1]) this.switch(each, true);
    else if (command === 'POLLT' && this.#sketch === 8 && this.settings.HARD === 4) {
      this.say(this.settings.SENDT ? 'ERROR. SENDT NOT 0' : 'POLLT');
      if (!this.settings.SENDT) this.#readSensors();
    } else if (verb === 'REL' && place < this.#relayCount) {
      if (this.within(value, 0, 1)) this.switch(place, value === 1);
    } else if (verb === 'RPU' && place < this.#relayCount) {
      if (this.within(value, 1 - (place % 2), 255)) this.startTimer(place, name, value);
    } else if (name in this.#limits) this.#set(name as SettingWord, value);
    else this.say('SYNTAX');
  }

  get #relayCount(): number {
    return this.settings.HARD === 1 ? 4 : 2;
  }

  #info(valueFor: (name: SettingWord) => number): void {
    for (const name of Object.keys(this.settings) as SettingWord[])
      if (name in this.#limits) this.say(`${name} ${valueFor(name)}`);
    for (const [place, on] of this.relays.slice(0, this.#sketch >= 6 ? this.#relayCount : 2).entries())
      this.say(`REL${place + 1} ${Number(on)}`);
    for (const [shield, name] of LEGEND.slice(0, this.#sketch >= 6 ? 5 : 4).entries())
      this.say(`HARD ${shield} (${name})`);
    if (this.#sketch === 8) this.say('POLLT');
    this.say(`VERS ${VERSIONS[this.bench.firmware]}`);
  }

  #reset(): void {
    for (const line of this.#sketch >= 7 ? ['RESET', 'NOT IMPLEMENTED ERROR'] : ['OK']) this.say(line);
    this.hung = this.bench.firmware === 'pico' || this.#sketch === 6;
    if (this.#sketch < 7 && !this.hung) this.block(RESET_MS, () => this.boot(true));
  }

  #set(name: SettingWord, value: number): void {
    const [min, max] = this.#limits[name] as [number, number];
    const meansNever = value === 0 && name.startsWith('SEND') && this.#sketch >= 6;
    const isValid = meansNever || this.within(value, min, max);
    // Sketch 008 stores a TBUS that it has just refused.
    if (!isValid && !(name === 'TBUS' && this.#sketch === 8 && this.settings.HARD !== 4)) return;
    const differs = this.settings[name] !== value;
    this.settings[name] = value;
    // EDGE alone is never saved.
    if (differs && name !== 'EDGE') {
      this.eepromWrites++;
      this.#savedEdge = this.settings.EDGE;
    }
    if (name === 'SEND') this.scheduleMessages();
    if (name === 'SENDT' || name === 'HARD') this.#scheduleReadings();
    this.say(`${name} ${this.#sketch < 6 ? (value << 16) >> 16 : value}`);
  }

  #scheduleReadings(): void {
    this.#cancelReadings?.();
    const { HARD: shield, SENDT: intervalMs } = this.settings;
    if (shield === 4 && intervalMs > 0)
      this.#cancelReadings = this.bench.timers.every(intervalMs, () => this.#readSensors());
  }

  #readSensors(): void {
    this.block(TEMPERATURE_MS * Math.min(this.#busesFound, this.settings.TBUS), () => {
      for (let bus = 1; bus <= this.settings.TBUS; bus++) {
        const values =
          bus <= this.#busesFound ? (this.sensors[bus - 1] ?? []).map((celsius) => celsius?.toFixed(2) ?? 'E') : [];
        this.say(`${this.#sketch === 8 ? `:${this.nextId()}@T` : '!0001'}{${bus}}{${values}}`);
      }
    });
  }
}

export const x1Simulator: SimulatorType = {
  firmwares: {
    '008': 'the newest sketch: temperatures on request, and no RESET',
    '007': 'temperatures at an interval, and no RESET',
    '006': 'temperatures at an interval, and hangs on RESET',
    '005': 'relay states in its messages',
    '002': 'the oldest sketch',
    pico: 'the X1 Pico, which hangs on RESET',
  },
  create: (bench) => new SimulatedX1(bench),
};
