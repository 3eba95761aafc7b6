import { vi } from 'vitest';
import { seededRandom } from '../../../src/devices/simulation/index.ts';
import { CALENDAR_DAYS, periodStart } from '../../../src/metering/index.ts';
import { pass, pluggedBoard, Run, VirtualBroker } from '../../support/site.js';
import { VirtualMachine } from '../../support/stand-ins.js';
import { KINDS, SEND_MS } from './boards.js';
import { Truth } from './truth.js';

const [MINUTE_MS, HOUR_MS] = [60_000, 3_600_000];
/** All of these mean 1000 pulses a kWh, so the truth is known in each unit. */
export const SCALES = [{ unit: 'kWh', pulses_per_unit: 1000 }, { unit: 'Wh', pulses_per_unit: 1 }, undefined];
const EVER = { fromMs: -Infinity, toMs: Infinity };
const QUESTIONS = ['pulses_held', 'other_totals'];

/**
 * A site in ordinary life: loads, noise, a full disk, restarts and power cuts. The oracle is what really happened. Each
 * `excuse` is a case of "Exceptions" in docs/totals.md, and holds only until the next time that the user checks the meters.
 */
export class Site {
  broker = new VirtualBroker();
  machine = new VirtualMachine({ synced: true });
  name = 'house';
  scale = SCALES[0];
  boards = {};
  /** By counter: what the boards have counted, what the exceptions have cost of that, and the highest published total. */
  counted = {};
  lost = {};
  highest = {};
  truths = {};
  excuses = new Set();
  story = [];
  faults = [];
  questions = new Set();
  /** How many rates and periods were judged. */
  judged = { rates: 0, exact: 0, estimates: 0 };
  clockErrorMs = 0;
  /** False once an exception, or a clock that was never set, has put use where it does not belong. */
  isDatable = true;
  /** How far noise may have put the totals ahead. */
  #noise = 0;

  async begin(seed) {
    this.random = seededRandom(seed + 1000);
    await pass(this.upTo(12 * HOUR_MS));
    await this.plug(KINDS[seed % KINDS.length]);
    this.port.board.messageId = this.upTo(65_000);
    for (const id of this.ids) {
      this.counted[id] = this.pick([this.upTo(30), this.upTo(9000), 65_000 + this.upTo(500)]);
      this.kind.add(this.port.board, id, this.counted[id]);
      this.lost[id] = 0;
      this.truths[id] = new Truth();
    }
    this.countedAtFirst = { ...this.counted };
    await pass(this.kind.reportMs);
    await this.start();
  }

  get ids() {
    return this.kind.ids;
  }

  get nowMs() {
    return Date.now() - this.clockErrorMs;
  }

  get raws() {
    return this.ids.map((id) => this.kind.raw(this.port.board, id));
  }

  upTo(most) {
    return Math.floor(this.random() * (most + 1));
  }

  pick(list) {
    return list[this.upTo(list.length - 1)];
  }

  /** A type that the site has had before is that very board again. */
  async plug(kind) {
    if (!this.boards[kind.type]) {
      this.boards[kind.type] = { kind, port: await this.newBoard(kind) };
    }
    Object.assign(this, this.boards[kind.type]);
  }

  async newBoard(kind) {
    const port = await pluggedBoard(kind.type, kind.firmware);
    for (const id of kind.ids) kind.add(port.board, id, 0);
    port.board.chip?.reset();
    return port;
  }

  count(id, pulses, sinceMs = this.nowMs) {
    this.counted[id] += pulses;
    this.kind.add(this.port.board, id, pulses);
    this.truths[id].noteUse(pulses, sinceMs, this.nowMs + 1);
  }

  excuse(...what) {
    this.story.push(`(may ${what})`);
    for (const each of what) this.excuses.add(each);
    if (what.some((each) => each !== 'ask')) this.isDatable = false;
  }

  runWith(disk, more) {
    const { name, formerly, port, machine, broker, kind } = this;
    const counters = Object.fromEntries(this.ids.map((id) => [id, this.scale ?? {}]));
    const config = { ...kind.config, ...(!kind.isMonitor && { counters }), formerly };
    const onPublished = (id, values) => this.ids.includes(id) && this.#onPublished(name, id, values);
    return new Run({ name, config, port, disk, machine, broker, onPublished, ...more });
  }

  async start(disk) {
    const run = this.runWith(disk);
    this.run = run;
    run.gateway.subscribe(({ kind }) => {
      if (kind !== 'changed' || this.excuses.has('ask')) return;
      for (const code of run.problems)
        if (QUESTIONS.includes(code)) this.questions.add(`${code} after ${this.story.at(-1)}`);
    });
    await this.untilRead();
  }

  untilRead() {
    return pass(this.kind.readMs + this.broker.lateByMs);
  }

  #onPublished(name, id, { pulses, total, unit }) {
    const key = `${name}/${id}`;
    if (pulses < this.highest[key] && !this.excuses.has('fall')) this.faults.push(`${key} fell to ${pulses}`);
    if (pulses > this.counted[id] - Math.min(0, this.lost[id]) + this.#noise && !this.excuses.has('exceed'))
      this.faults.push(`${key} is ${pulses}, above ${this.counted[id]}`);
    if (unit && Math.round(total * (unit === 'kWh' ? 1000 : 1)) !== pulses)
      this.faults.push(`${key} is ${total} ${unit} at ${pulses}`);
    this.highest[key] = pulses;
  }

  // What can happen.

  async use() {
    for (const id of this.ids) {
      const pulses = this.upTo(3);
      this.count(id, pulses);
      if (pulses > 0) this.kind.rest?.(this.port.board, id, this.random() < 0.5);
    }
    await pass(2 * this.kind.reportMs + 200);
  }

  /** A steady load on the first meter. After a minute, its rate must be right at every moment. */
  async load(ms = MINUTE_MS * (this.kind.isMonitor ? 0.2 : 2 + this.upTo(8))) {
    const [id] = this.ids;
    const everyMs = 500 + this.upTo(4000);
    for (let passedMs = 0; passedMs < ms; passedMs += everyMs) {
      this.count(id, 1);
      await pass(everyMs);
      const { rate, rate_unit: unit } = this.run.totals[id] ?? {};
      if (passedMs < MINUTE_MS + 2 * this.kind.reportMs || rate === undefined) continue;
      const share = (rate * everyMs) / 1000 / (unit === 'W' ? 3600 : 1);
      if (Math.abs(share - 1) > 0.15) this.faults.push(`a pulse each ${everyMs} ms gives ${rate} ${unit}`);
      this.judged.rates++;
    }
    await pass(2 * this.kind.reportMs + 200);
  }

  /** One character of a report is changed or lost. That may put a total ahead, by no more than a meter makes in the time. */
  async noise() {
    const fromMs = this.nowMs;
    let bytesToGo = this.upTo(this.kind.stepsBack ? 70 : 30);
    this.port.damage = (bytes) => {
      const at = bytesToGo;
      bytesToGo -= bytes.length;
      if (at < 0 || at >= bytes.length) return bytes;
      const instead = this.random() < 0.2 ? '' : this.pick(this.kind.digits);
      return Buffer.concat([bytes.subarray(0, at), Buffer.from(instead, 'latin1'), bytes.subarray(at + 1)]);
    };
    const canBeEarly = this.kind.hasIds || this.kind.stepsBack;
    this.#noise = canBeEarly ? (this.scale ? 12.6 : 1000) * (this.kind.reportMs / 1000) : 0;
    await this.use();
    this.port.damage = undefined;
    // An S0 counter's damaged pulse shows at its next pulse, or when the quiet channel is read.
    if (this.kind.type === 's0') await pass(45_000);
    await this.use();
    for (const id of this.ids) {
      const early = (this.run.totals[id]?.pulses ?? 0) - (this.counted[id] - this.lost[id]);
      for (let left = Math.min(early, this.#noise); left > 0; left -= 100) {
        this.count(id, Math.min(left, 100));
        await pass(SEND_MS);
      }
      if (early > 0) this.truths[id].noteNoise(early, fromMs, this.nowMs);
    }
    await this.use();
    // An S0PCM's reports are checked against each other, so a damaged one makes a short gap.
    if (this.kind.type === 's0pcm') for (const id of this.ids) this.truths[id].noteGap(fromMs, this.nowMs, false);
    this.#noise = 0;
  }

  /** No write reaches the disk for a while. It may end with a kill. */
  async fullDisk() {
    const fromMs = this.nowMs;
    this.run.store.held = true;
    await this.use();
    await this.use();
    if (this.random() < 0.5) return this.outage({ how: 'kill', fromMs });
    this.run.store.held = false;
    await this.run.store.saveNow();
  }

  restartBoard(announced) {
    const { kind, port } = this;
    if (kind.restart) kind.restart(port.board);
    else port.board.restart(announced);
  }

  async seenRestart() {
    const { kind } = this;
    if (!(kind.hasIds || kind.keepsCounts || this.raws.some((raw) => raw > 1))) return;
    // Such a board is read once more before it restarts, or it would take the last pulses with it.
    await pass(kind.reportMs);
    this.restartBoard(true);
    await pass(kind.type === 's0' ? 45_000 : kind.readMs);
  }

  /** The gateway is away. `newDisk` may change its folder or its config. */
  async outage({ how = this.pick(OUTAGES), newDisk = (disk) => disk, fromMs = this.nowMs } = {}) {
    const { board } = this.port;
    const { kind } = this;
    const before = { id: board.messageId, raws: this.raws };
    const stopMs = this.nowMs;
    const disk = await newDisk(await (how === 'kill' || how === 'power cut' ? this.run.kill() : this.run.stop()));
    const awayMs = how === 'machine off' || how === 'power cut' ? this.pick(this.lengthsOfOutages()) : 0;
    const restarts = how === 'power cut' || how === 'board restart';
    const boots = how === 'reboot' || how === 'machine off' || how === 'power cut';
    if (restarts) this.restartBoard(false);
    else if (kind.hasIds) board.messageId = (board.messageId + Math.round(awayMs / SEND_MS)) % 2 ** 16;
    await pass(20_000 + this.upTo(20_000));
    if (boots) this.boot(awayMs);
    const isLong = this.nowMs - fromMs > 5 * MINUTE_MS;
    for (const id of this.ids) {
      // The water runs on while the board is off. A board that keeps its counts gives no sign of that.
      if (how === 'power cut')
        this.truths[id].noteUse(
          Math.floor(awayMs / MINUTE_MS),
          stopMs,
          stopMs + awayMs + 1,
          !isLong || kind.keepsCounts,
        );
      const pulses = this.pulsesInOutage(id, how, awayMs);
      this.count(id, pulses, how === 'machine off' ? stopMs : this.nowMs);
    }
    // What the board is still printing reaches nobody.
    board.report?.();
    await pass(100);
    const { raws } = this;
    this.story.push(
      `${how} of ${awayMs} ms, clock ${this.clockErrorMs}, id ${before.id} to ${board.messageId}, counts ${before.raws} to ${raws}`,
    );
    if (this.kind === kind) this.#excuseWhatBytesCannotTell(before, restarts);
    await this.start(disk);
    await this.afterOutage();
    for (const id of this.ids) this.truths[id].noteGap(fromMs, this.nowMs, restarts || (kind.keepsCounts && boots));
  }

  lengthsOfOutages() {
    return [this.upTo(3 * MINUTE_MS), this.upTo(2 * HOUR_MS), this.upTo(12 * HOUR_MS)];
  }

  pulsesInOutage(id, how, awayMs) {
    if (how === 'machine off') return this.upTo(awayMs / (id === this.ids[0] ? 2000 : 60_000));
    return this.kind.stepsBack && how !== 'stop' ? 0 : this.upTo(2);
  }

  /** A Pi's clock goes on from the time that it last saved, which it does each hour. */
  boot(awayMs, errorMs = -awayMs - this.pick([0, this.upTo(HOUR_MS)]), synced = false) {
    vi.setSystemTime(this.nowMs + awayMs + errorMs);
    this.clockErrorMs = errorMs;
    this.machine.boot({ synced });
  }

  /** The network comes, and sets the clock. */
  async afterOutage() {
    if (this.machine.synced) return;
    if (this.random() < 0.5) await this.load(this.kind.isMonitor ? 5000 : this.upTo(5 * MINUTE_MS));
    await this.setClock(true);
  }

  async setClock(synced) {
    vi.setSystemTime(this.nowMs);
    this.clockErrorMs = 0;
    this.machine.synced = synced;
    await pass(4000);
    await this.untilRead();
  }

  #excuseWhatBytesCannotTell(before, restarts) {
    const { kind, raws } = this;
    // A fall by no more than the last step can also mean that the last reading was damaged.
    const anyFell = raws.some((raw, index) => raw < before.raws[index] - (kind.type === 's0' ? 3 : 0));
    // The gateway believes a surprise from the second message that it hears.
    const idsFell = kind.hasIds && this.port.board.messageId + 2 < before.id;
    const hasKeptHalf = raws.reduce((sum, raw, index) => sum + 2 * raw - before.raws[index], 0) >= -6;
    const showsByClock = kind.isMonitor && !this.hasLackedTime;
    const mayHaveWrapped = kind.type === 's0pcm' && before.raws.some((raw) => raw > 64_000 && raw < 2 ** 16);
    if (restarts && !anyFell && !idsFell && !kind.keepsCounts && !showsByClock) this.excuse('lose', 'ask');
    else if (restarts && (hasKeptHalf || mayHaveWrapped) && !kind.stepsBack && !kind.isMonitor) this.excuse('ask');
    else if (!restarts && anyFell) this.excuse('ask', ...(idsFell ? ['lose', 'exceed'] : []));
  }

  /** The user answers each question by the meters' dials. Then nothing may be missing. */
  async check() {
    this.broker.setUp(true);
    await this.untilRead();
    for (const id of this.ids) {
      const { held = 0 } = this.run.totals[id];
      const missing = this.missing(id);
      if (missing > held && !this.excuses.has('lose')) this.faults.push(`${id} lacks ${missing}, and holds ${held}`);
      if (held > 0 && !this.excuses.has('ask')) this.questions.add(`${held} held after ${this.story.at(-1)}`);
      if (held > 0) await this.run.command(`counter/${id}/held`, held <= missing ? 'book' : 'discard');
      this.lost[id] += this.missing(id);
      if (this.missing(id) !== 0 || (held > 0 && held !== missing && missing > 0)) this.isDatable = false;
      if (this.highest[`${this.name}/${id}`] !== this.run.totals[id].pulses) this.faults.push(`${id} is not published`);
      this.#checkRecord(id);
    }
    if (this.run.problems.length > 0) this.faults.push(`problems are left: ${this.run.problems}`);
    this.excuses.clear();
  }

  missing(id) {
    return this.counted[id] - this.lost[id] - this.run.totals[id].pulses;
  }

  /** Whatever has become of the clock and the card, the record ends at the total, and has no use that never was. */
  #checkRecord(id) {
    const { unit, usesBy } = this.run.gateway
      .recordedTotals()
      .find((each) => each.device === this.name && each.counter === id);
    const inPulses = (amount) => Math.round(amount * (unit === 'kWh' || this.kind.isMonitor ? 1000 : 1));
    const rowsBy = (kind) => [...usesBy(kind, EVER)].map((row) => ({ ...row, used: inPulses(row.used) }));
    const months = rowsBy('month');
    const used = inPulses([...usesBy('year', EVER)].reduce((sum, row) => sum + row.used, 0));
    const most = this.counted[id] - this.countedAtFirst[id];
    // Pulses that were lost can come back as held ones, and then count as the use of their gap.
    this.wasExcused ||= this.excuses.has('exceed') || this.excuses.has('lose');
    const end = inPulses(months.at(-1).total);
    if (
      (used > most + Number(this.kind.isMonitor ?? 0) && !this.wasExcused) ||
      months.some((row) => row.used < 0) ||
      end !== this.run.totals[id].pulses
    )
      this.faults.push(`the record of ${id} has ${used} of ${most}, and ends at ${end}`);
    if (!this.isDatable || this.clockErrorMs !== 0) return;
    for (const row of [...rowsBy(this.finestRows), ...rowsBy('day'), ...this.#publishedPeriods(id)]) {
      const fault = row.estimated ? this.faultOfEstimate(id, row) : this.truths[id].faultOfExact(row);
      if (fault)
        this.faults.push(
          `${id} from ${new Date(row.startMs).toISOString()} for ${(row.endMs - row.startMs) / MINUTE_MS} min ${fault}`,
        );
      this.judged[row.estimated ? 'estimates' : 'exact']++;
    }
  }

  finestRows = 'quarter-hour';

  faultOfEstimate(id, row) {
    return this.truths[id].faultOfEstimate(row);
  }

  #publishedPeriods(id) {
    const values = this.run.totals[id];
    const periods = [
      ['today', 'day', 0],
      ['yesterday', 'day', -1],
      ['this_month', 'month', 0],
    ];
    return periods
      .filter(([name]) => typeof values[name] === 'number')
      .map(([name, kind, step]) => ({
        startMs: periodStart(kind, this.nowMs, CALENDAR_DAYS, step),
        endMs: periodStart(kind, this.nowMs, CALENDAR_DAYS, step + 1),
        used: Math.round(values[name] * (values.unit === 'kWh' ? 1000 : 1)),
        estimated: values.estimated.includes(name),
      }));
  }

  get episodes() {
    return {
      'a load': () => this.load(),
      noise: () => this.noise(),
      'a full disk': () => this.fullDisk(),
      'an outage': () => this.outage(),
      'another outage': () => this.outage(),
      'a power cut': () => this.outage({ how: 'power cut' }),
      'a restart of the board': () => this.seenRestart(),
      'the broker comes or goes': () => this.broker.setUp(!this.broker.isUp),
      'another unit, or none': () =>
        this.outage({
          newDisk: (disk) => {
            this.scale = this.pick(SCALES);
            return disk;
          },
        }),
      'a check': () => this.check(),
    };
  }

  async live(episodes) {
    for (let episode = 0; episode < episodes && this.faults.length === 0; episode++) {
      const name = this.pick(Object.keys(this.episodes));
      this.story.push(`- ${name}`);
      await this.episodes[name]();
      await this.afterEpisode();
    }
    if (this.faults.length === 0) await this.check();
  }

  /** In ordinary life, a meter runs for a while between two troubles. */
  async afterEpisode() {
    await this.load(this.kind.isMonitor ? 3000 : MINUTE_MS);
    await this.use();
  }
}

const OUTAGES = ['stop', 'kill', 'reboot', 'machine off', 'machine off', 'power cut', 'board restart'];
