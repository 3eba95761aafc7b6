import { rmSync } from 'node:fs';

const WH_PER_COUNT = (51.2 * (1313 / 196_608_000)) / 3600;
const TOTALS = {
  'cellar/counter/0': 'cellar',
  'cabinet/counter/1': 'cabinet',
  'shed/counter/1': 'shed',
  'bench/measurement': 'bench',
};
export const BOARDS = ['cabinet', 'shed'];
export const DEVICES = Object.values(TOTALS);
/** A command may run this long after it was sent, and a pulse's timer a little longer. */
const COMMAND_LIFE_MS = 10_000;
const PULSE_S = 0.5;

/** One gateway of the soak, with four devices, and what is true of them. */
export class Site {
  faults = {};
  published = {};
  falls = 0;
  relays = { moves: 0, unasked: 0, together: 0 };
  #pulses = { cabinet: 65_400, shed: 0 };
  /** By `<board>/<place>/<on>`: until when a command allows that movement. */
  #allowedUntilMs = {};
  #renamings = 0;

  async build(world, name, brokerPort, random) {
    const link = { faults: this.faults, seed: Math.floor(random() * 1e6) };
    Object.assign(this, { world, name, brokerPort, random });
    this.cellar = await world.device('s0', link);
    this.cabinet = await world.device('andino-x2', link);
    this.shed = await world.device('andino-x1', link);
    this.bench = await world.device('ina228', { ...link, firmware: 'documented' });
    // The X2's counter wraps during the run.
    Object.assign(this.cabinet.board, { messageId: 20_000, counts: this.cabinet.board.counts.with(1, 65_400) });
    for (const board of BOARDS) this[board].board.onRelay = (place, on) => this.#onRelay(board, place, on);
    this.#configure();
    this.start();
    return this;
  }

  start() {
    this.gateway = this.world.cli(['run', '--config', this.world.path(`${this.name}.yaml`)]);
  }

  loseStateFolder() {
    rmSync(this.world.path(this.name), { recursive: true, force: true });
  }

  /** One device gets a new name, and so is built anew. */
  reload() {
    this.#renamings++;
    this.#configure();
    this.gateway.process.kill('SIGHUP');
  }

  get truth() {
    return {
      cellar: this.cellar.board.channels[0].count,
      ...this.#pulses,
      bench: Math.floor(this.bench.board.chip.energy) * WH_PER_COUNT,
    };
  }

  get isExact() {
    const relayShows = (board, place) =>
      this.published[`${board}/relay/${place + 1}`] === (this[board].board.relays[place] ? 'ON' : 'OFF');
    const totalsAreTrue = Object.entries(this.truth).every(
      ([device, truth]) => Math.abs(this.published[device] - truth) < 1e-6,
    );
    return totalsAreTrue && BOARDS.every((board) => relayShows(board, 0) && relayShows(board, 1));
  }

  pulse(count, boards = BOARDS) {
    this.cellar.board.pulse(0);
    for (const board of boards)
      for (let pulse = 0; pulse < count; pulse++) this.#pulses[board] += this[board].board.pulse(1);
  }

  /** Relays 1 and 2 of each board are interlocked. Relay 2 also gets pulses. */
  command(client) {
    const pick = (list) => list[Math.floor(this.random() * list.length)];
    const board = pick(BOARDS);
    const [place, verb, payload] = pick([
      [0, 'set', 'ON'],
      [0, 'set', 'OFF'],
      [1, 'set', 'OFF'],
      [1, 'pulse', PULSE_S],
    ]);
    const allow = (which, on, moreMs = 0) => {
      this.#allowedUntilMs[`${board}/${which}/${on}`] = performance.now() + COMMAND_LIFE_MS + moreMs;
    };
    allow(place, payload !== 'OFF');
    if (payload !== 'OFF') allow(1 - place, false, 3000);
    if (payload !== 'ON') allow(place, false, 3000);
    if (client.connected) client.publish(`${this.name}/${board}/relay/${place + 1}/${verb}`, String(payload));
  }

  hear(topic, bytes) {
    if (/relay\/\d$/.test(topic)) this.published[topic] = bytes.toString();
    const device = TOTALS[topic];
    if (!device || bytes.length === 0) return;
    const { pulses, energy, energy_reverse: reverse } = JSON.parse(bytes);
    this.reverse = reverse ?? this.reverse;
    const total = pulses ?? energy;
    if (total === null) return;
    if (total < this.published[device]) this.falls++;
    this.published[device] = total;
  }

  #onRelay(board, place, on) {
    const { relays } = this[board].board;
    this.relays.moves++;
    if (!(performance.now() < this.#allowedUntilMs[`${board}/${place}/${on}`])) this.relays.unasked++;
    if (relays[0] && relays[1]) this.relays.together++;
  }

  #configure() {
    const devices = Object.fromEntries(
      DEVICES.map((device, index) => {
        const interlock = { interlock: device };
        const ofAnAndino = { settings: { send_interval_ms: 1000 }, relays: { 1: interlock, 2: interlock } };
        const name = `${device} ${Math.floor((this.#renamings + index) / DEVICES.length)}`;
        return [device, { ...this[device].config, name, ...(BOARDS.includes(device) && ofAnAndino) }];
      }),
    );
    const mqtt = { url: `mqtt://127.0.0.1:${this.brokerPort}`, base_topic: this.name };
    this.world.configure({ mqtt, state_dir: this.name, commit_interval_s: 1, devices }, `${this.name}.yaml`);
  }
}
