import { seededRandom } from '../../src/devices/simulation/index.ts';
import { Rig } from './rig.js';

// A load on a meter, as a device of each kind reports it. The load's true rate is the oracle for the published one.

const SLOW_TIMER = 1.005;
const JITTER_MS = 20;
/** With this scale, the published rate is in pulses an hour. */
const COUNTER = { pulses_per_unit: 1000, unit: 'kWh', max_rate: 1_000_000 };

const andino = (type, place, more) => (everyS) => ({
  config: { type, settings: { send_interval_ms: everyS * 1000, ...more } },
  id: 1,
  send: 'sendStatus',
  add: ({ counts }, pulses) => {
    counts[place] = (counts[place] + pulses) % 65_536;
  },
});
const lines = (firmware) => () => ({
  config: { type: 'lines', silent_after_s: 86_400 },
  firmware,
  id: 'pulse',
  send: 'print',
  add: ({ fields }, pulses) => {
    fields.pulse += pulses;
  },
});

/** `send` is the simulator's method that makes a report. A device with `onPulse` reports each pulse as it comes. */
const DEVICES = {
  X2: andino('andino-x2', 1),
  X1: andino('andino-x1', 0),
  'X1 on change': (everyS) => ({
    ...andino('andino-x1', 0, { send_on_change: true })(everyS),
    onPulse: (_, send) => [send(), setTimeout(send, 30)],
  }),
  S0PCM: () => ({ config: { type: 's0pcm' }, id: 1, send: 'report', add: (board, pulses) => board.pulse(1, pulses) }),
  emonTx: lines('emontx'),
  sketch: lines('sketch'),
  'sketch at a pulse': () => ({ ...lines('sketch')(), onPulse: (_, send) => send() }),
  S0: () => ({ config: { type: 's0' }, id: 0, add() {}, onPulse: (board) => board.pulse(0) }),
};

export class Load {
  /** While set, the device sends no report on its timer. */
  isMute = false;
  #perHour = 0;
  #pulses = 0;
  #counted = 0;
  #atMs = 0;
  #nextPulse;

  /** With no `everyS`, the device has no timer. The load is off until `set`. */
  static async on(name, everyS, { seed = 1, counter, config, remote } = {}) {
    const device = DEVICES[name](everyS);
    const counters = { [device.id]: { ...COUNTER, ...counter } };
    const rig = await Rig.plugged({ ...device.config, ...config, counters }, { firmware: device.firmware });
    rig.remote = remote;
    // A sketch's count that leaps from 0 would first have to prove itself.
    if (rig.board.fields && everyS) rig.board.fields.pulse = 1_000_000;
    await rig.connect();
    const load = Object.assign(new Load(), { rig, device, random: seededRandom(seed) });
    load.#begin(everyS);
    return load;
  }

  get rate() {
    return this.rig.out.last(`counter/${this.device.id}`)?.rate;
  }

  get calmRate() {
    return this.rig.out.last(`calm/counter_${this.device.id}_kWh`)?.rate;
  }

  get messages() {
    return this.rig.out.all(`counter/${this.device.id}`).length;
  }

  set(perHour) {
    this.#count();
    this.#perHour = perHour;
    clearTimeout(this.#nextPulse);
    if (!this.device.onPulse || perHour === 0) return;
    const untilPulseMs = ((1 - (this.#pulses % 1)) * 3_600_000) / perHour;
    this.#nextPulse = setTimeout(() => this.set(perHour), Math.ceil(untilPulseMs + 0.001));
  }

  /** Gives every rate that stands at some moment of that time, on the counter's topic and on Home Assistant's. */
  async ratesFor(seconds) {
    const { messages } = this.rig.out;
    const [from, first] = [messages.length, [this.rate, this.calmRate]];
    await this.rig.pass(seconds * 1000);
    const ofCounter = new RegExp(`counter.${this.device.id}`);
    const later = messages.slice(from).filter(({ topic }) => ofCounter.test(topic));
    return [...first, ...later.map(({ payload }) => payload.rate)];
  }

  #begin(everyS) {
    const { rig, device, random } = this;
    this.send = rig.board[device.send]?.bind(rig.board);
    if (device.send) rig.board[device.send] = () => {};
    this.#pulses = random();
    const report = () => {
      if (this.isMute) return;
      this.#count();
      if (device.onPulse) this.send();
      else setTimeout(this.send, random() * JITTER_MS);
    };
    if (everyS) setInterval(report, everyS * 1000 * SLOW_TIMER);
  }

  #count() {
    const nowMs = performance.now();
    this.#pulses += ((nowMs - this.#atMs) * this.#perHour) / 3_600_000;
    this.#atMs = nowMs;
    const pulses = Math.floor(this.#pulses) - this.#counted;
    this.#counted += pulses;
    this.device.add(this.rig.board, pulses);
    if (pulses > 0) this.device.onPulse?.(this.rig.board, this.send);
  }
}

/** The largest error of `rates`, as a share of the true rate. An unknown rate is wholly wrong. */
export function worstError(rates, perHour) {
  return Math.max(...rates.map((rate) => Math.abs((rate ?? 0) / perHour - 1)));
}
