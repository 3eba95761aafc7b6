import { expect, test, vi } from 'vitest';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { Rig } from '../support/rig.js';

// A model that knows the truth drives each real driver, through the bytes of its simulator, through years of trouble.

// More lives would take "npm test" past three minutes. CI runs more.
const LIVES = Number(process.env.MODEL_LIVES ?? 3);
const EPISODES = 40;
const DAY_MS = 86_400_000;
const COUNTERS = (pulsesPerUnit) => ({ counters: { 1: { unit: 'L', pulses_per_unit: pulsesPerUnit, max_rate: 1e6 } } });

const andino = (type, place) => ({
  config: (pulsesPerUnit) => ({ type, settings: { send_interval_ms: 50_000 }, ...COUNTERS(pulsesPerUnit) }),
  ...{ modulus: 2 ** 16, tickMs: 50_000, mostPerTick: 700, hasIds: true, alphabet: '0123456789ABCDEF' },
  raw: (board) => board.counts[place],
  add(board, pulses) {
    board.counts[place] = (board.counts[place] + pulses) % 2 ** 16;
  },
  restart: (board, announced) => board.restart(announced),
  total: (rig) => rig.out.all('counter/1').map(({ pulses }) => pulses),
});

const KINDS = {
  'an Andino X2': andino('andino-x2', 1),
  'an Andino X1': andino('andino-x1', 0),
  'an S0 counter': {
    config: (pulsesPerUnit) => ({ type: 's0', ...COUNTERS(pulsesPerUnit) }),
    ...{ firmware: 'no-fram', modulus: 2 ** 32, tickMs: 45_000, mostPerTick: 3, alphabet: '0123456789' },
    raw: (board) => board.channels[1].count,
    add(board, pulses) {
      if (pulses > 3) board.channels[1].count = (board.channels[1].count + pulses) % 2 ** 32;
      else for (let pulse = 0; pulse < pulses; pulse++) board.pulse(1);
    },
    restart: (board) => board.restart(),
    total: (rig) => rig.out.all('counter/1').map(({ pulses }) => pulses),
  },
  'a power monitor': {
    config: () => ({ type: 'ina228', settings: { sample_period_us: 65_000, window_ms: 200 } }),
    ...{
      firmware: 'documented',
      modulus: 2 ** 40,
      tickMs: 500,
      mostPerTick: 2 ** 18,
      alphabet: '\x00\x7f\xff',
      showsRestarts: true,
    },
    raw: (board) => board.chip.energy,
    add(board, counts) {
      board.load = () => ({ volts: 12, amperes: 0 });
      board.chip.energy = (board.chip.energy + counts) % 2 ** 40;
    },
    restart: (board) => board.restart(),
    // One count is 51.2 current LSBs, in joules.
    total: (rig) =>
      rig.out
        .all('measurement')
        .map(({ energy, energy_reverse: reverse }) => ({ energy: energy && energy + reverse }))
        .flatMap(({ energy }) => (energy === null ? [] : Math.round((energy * 3600) / (51.2 * (1313 / 196_608_000))))),
  },
};

class Life {
  informationLost = false;
  clockIsWrong = false;
  starts = 0;

  async begin(kind, seed) {
    Object.assign(this, { kind, random: seededRandom(seed), truth: 0 });
    // Half of the lives meet only troubles that destroy no information.
    this.gentle = seed % 2 === 0;
    this.rig = await Rig.plugged(kind.config(1), { firmware: kind.firmware });
    kind.add(this.rig.board, 0);
    this.rig.board.chip?.reset();
    this.rig.board.messageId = 100 + this.upTo(60_000);
    this.count(this.random() < 0.5 ? kind.modulus - this.upTo(50 * kind.mostPerTick) - 1 : 9 + this.upTo(5000));
    await this.rig.connect();
    await this.quietly(3);
  }

  upTo(most) {
    return Math.floor(this.random() * (most + 1));
  }

  count(pulses) {
    this.truth += pulses;
    this.kind.add(this.rig.board, pulses);
  }

  async tick(pulses = this.upTo(this.kind.mostPerTick)) {
    this.count(pulses);
    await this.rig.pass(this.kind.tickMs);
    if (this.rig.failure) await this.rig.connect();
  }

  async quietly(ticks) {
    for (let tick = 0; tick < ticks; tick++) await this.tick(0);
  }

  /** One character of what comes next is changed or lost. */
  async damagedMessage() {
    let bytesToGo = this.upTo(25);
    this.rig.toGateway = (bytes) => {
      const at = bytesToGo;
      bytesToGo -= bytes.length;
      if (at < 0 || at >= bytes.length) return bytes;
      const instead = this.random() < 0.2 ? '' : this.kind.alphabet[this.upTo(this.kind.alphabet.length - 1)];
      return Buffer.concat([bytes.subarray(0, at), Buffer.from(instead, 'latin1'), bytes.subarray(at + 1)]);
    };
    await this.tick();
    this.rig.toGateway = (bytes) => bytes;
  }

  async seenRestart() {
    const { kind, rig } = this;
    await this.quietly(3);
    const announced = kind.showsRestarts || (kind.hasIds && this.random() < 0.5);
    // Unannounced, it shows only as a fall: of the count, or of an id that is not about to wrap.
    const shows = kind.hasIds ? rig.board.messageId > 3 && rig.board.messageId < 65_000 : kind.raw(rig.board) > 1;
    if (!announced && !shows && this.gentle) return;
    this.informationLost ||= !announced && !shows;
    kind.restart(rig.board, announced);
    await this.quietly(kind.showsRestarts ? 12 : 3);
  }

  async outage() {
    const { kind, rig } = this;
    const { board } = rig;
    const isPowerCut = this.random() < 0.6;
    const ticks = 10 + this.upTo((isPowerCut && this.random() < 0.5 ? 60 * DAY_MS : 60 * kind.tickMs) / kind.tickMs);
    let pulses = this.upTo(Math.min(ticks * kind.mostPerTick, kind.modulus * (this.gentle ? 0.7 : 1.5)));
    // Behind a wrap a restart may hide, unless the ids or the clock rule it out. Then the conclusion with fewer pulses wins.
    const isRuledOut =
      kind.showsRestarts || (kind.hasIds && (board.messageId + ticks + 9) % 2 ** 16 > ticks * 1.1 + 50);
    if (this.gentle && !isRuledOut) {
      await this.quietly(3);
      pulses = Math.min(pulses, kind.modulus - 1 - kind.raw(board));
    }
    this.informationLost ||= !this.gentle;
    const meanwhile = async () => {
      if (!this.gentle && this.random() < 0.3) kind.restart(board, false);
      this.count(pulses);
      // A process that is not there has no timers to run, so its time can pass in one step.
      if (!isPowerCut) await rig.pass(ticks * kind.tickMs);
      else vi.setSystemTime(Date.now() + ticks * kind.tickMs);
      if (isPowerCut && kind.hasIds) board.messageId = (board.messageId + ticks) % 2 ** 16;
      const hasWrongClock = !this.gentle && this.random() < 0.3;
      if (hasWrongClock) vi.setSystemTime(this.random() < 0.5 ? 2e12 : Date.now() + this.upTo(7200_000) - 3600_000);
      this.clockIsWrong ||= hasWrongClock;
      if (isPowerCut) rig.machine.boot({ synced: !this.clockIsWrong });
    };
    if (isPowerCut)
      await rig.restartGateway(meanwhile, { killed: true, config: kind.config(2 ** (++this.starts % 3)) });
    else {
      rig.disconnect();
      await meanwhile();
      await rig.connect();
    }
    await this.quietly(2);
  }

  async live() {
    for (let episode = 0; episode < EPISODES; episode++) {
      for (let ticks = this.upTo(2); ticks > 0; ticks--) await this.tick();
      const trouble = this.random();
      if (trouble < 0.4) await this.damagedMessage();
      else if (trouble < 0.5) await this.seenRestart();
      else if (trouble < 0.9) await this.outage();
      await this.tick();
      await this.tick();
    }
    // Long enough for the true count to pass any damaged one.
    for (let ticks = 0; ticks < 30; ticks++) await this.tick();
    await this.quietly(3);
  }
}

test.each(Object.keys(KINDS).flatMap((name) => Array.from({ length: LIVES }, (_, seed) => [name, seed])))(
  'the total of %s never falls, never ends above the truth, and is exact where nothing was destroyed (seed %i)',
  async (name, seed) => {
    const life = new Life();
    await life.begin(KINDS[name], seed);
    await life.live();
    const totals = KINDS[name].total(life.rig);
    expect(totals.filter((total, index) => total < totals[index - 1])).toEqual([]);
    // A monitor's total is rounded to 14 digits.
    const missing =
      Math.abs(life.truth - totals.at(-1)) <= (life.kind.showsRestarts ? 2 : 0) ? 0 : life.truth - totals.at(-1);
    expect(life.informationLost ? Math.min(missing, 0) : missing).toBe(0);
    expect(totals.length).toBeGreaterThan(EPISODES);
  },
);
