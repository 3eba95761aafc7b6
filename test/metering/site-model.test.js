import { expect, test, vi } from 'vitest';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { decodeCopy } from '../../src/storage/index.ts';
import { useVirtualTime } from '../support/rig.js';
import { pass, pluggedBoard, Run, VirtualBroker } from '../support/site.js';
import { VirtualMachine } from '../support/stand-ins.js';
import { rowsIn } from '../support/use.js';

// The whole life of a site, in any order. The oracle is the pulses that really happened. Each `excuse` below is a case
// of "Exceptions" in docs/totals.md, and holds only until the next time that the user checks the meters.

// SITE_LIVES=1000 runs more lives, from SITE_FIRST_SEED on. CI runs more.
const FIRST_SEED = Number(process.env.SITE_FIRST_SEED ?? 0);
const LIVES = Number(process.env.SITE_LIVES ?? 12);
const EPISODES = 30;
const IDS = ['1', '2'];
const SEND_MS = 10_000;
const HOUR_MS = 3_600_000;

const andino = (type, place, settings) => ({
  ...{ type, modulus: 2 ** 16, hasIds: true, settings: { send_interval_ms: SEND_MS, ...settings } },
  raw: (board, id) => board.counts[place + IDS.indexOf(id)],
  add(board, id, pulses) {
    board.counts[place + IDS.indexOf(id)] = (this.raw(board, id) + pulses) % 2 ** 16;
    if (settings?.send_on_change) board.messageId = (board.messageId + 2 * pulses) % 2 ** 16;
  },
});
const s0 = (firmware) => ({
  ...{ type: 's0', firmware, modulus: 2 ** 32, keepsCounts: firmware === undefined },
  raw: (board, id) => board.channels[id].count,
  add(board, id, pulses) {
    board.channels[id].count += pulses - Math.min(1, pulses);
    if (pulses > 0) board.pulse(Number(id));
  },
});
const KINDS = [andino('andino-x2', 1), s0('no-fram'), andino('andino-x1', 0, { send_on_change: true }), s0()];
/** All of these mean 1000 pulses a kWh, so the truth is known in each unit. */
const SCALES = [{ unit: 'kWh', pulses_per_unit: 1000 }, { unit: 'Wh', pulses_per_unit: 1 }, undefined];

class Site {
  broker = new VirtualBroker();
  machine = new VirtualMachine({ synced: true });
  name = 'house';
  scale = SCALES[0];
  backups = [];
  boards = {};
  truth = { 1: 0, 2: 0 };
  /** What the exceptions have cost so far. */
  lost = { 1: 0, 2: 0 };
  highest = {};
  excuses = new Set();
  story = [];
  faults = [];
  clockErrorMs = 0;

  async begin(seed) {
    this.random = seededRandom(seed + 1000);
    await this.plug(KINDS[seed % KINDS.length]);
    this.port.board.messageId = this.upTo(65_000);
    for (const id of IDS) this.count(id, this.pick([this.upTo(30), this.upTo(9000), 65_000 + this.upTo(500)]));
    this.truthAtFirst = { ...this.truth };
    await this.start();
  }

  upTo(most) {
    return Math.floor(this.random() * (most + 1));
  }

  pick(list) {
    return list[this.upTo(list.length - 1)];
  }

  /** A type that the site has had before is that very board again. */
  async plug(kind) {
    this.boards[kind.type] ??= { kind, port: await pluggedBoard(kind.type, kind.firmware) };
    Object.assign(this, this.boards[kind.type]);
  }

  count(id, pulses) {
    this.truth[id] += pulses;
    this.kind.add(this.port.board, id, pulses);
  }

  excuse(...what) {
    this.story.push(`(may ${what})`);
    for (const each of what) this.excuses.add(each);
  }

  runWith(disk, more) {
    const counters = Object.fromEntries(IDS.map((id) => [id, this.scale ?? {}]));
    const { name, formerly, port, machine, broker } = this;
    const config = { counters, formerly, settings: this.kind.settings };
    const onPublished = (id, values) => IDS.includes(id) && this.#onPublished(name, id, values);
    return new Run({ name, config, port, disk, machine, broker, onPublished, ...more });
  }

  async start(disk) {
    this.run = this.runWith(disk);
    await this.untilRead();
  }

  untilRead() {
    return pass(this.kind.hasIds ? 4.5 * SEND_MS : 4000 + this.broker.lateByMs);
  }

  #onPublished(name, id, { pulses, total, unit }) {
    const key = `${name}/${id}`;
    if (pulses < this.highest[key] && !this.excuses.has('fall')) this.faults.push(`${key} fell to ${pulses}`);
    if (pulses > this.truth[id] - Math.min(0, this.lost[id]) && !this.excuses.has('exceed'))
      this.faults.push(`${key} is ${pulses}, above ${this.truth[id]}`);
    if (Math.round(total * (unit === 'kWh' ? 1000 : 1)) !== pulses)
      this.faults.push(`${key} is ${total} ${unit} at ${pulses}`);
    this.highest[key] = pulses;
  }

  /** Whether the broker has a copy with all that this folder has counted. */
  get isCopyCurrent() {
    const text = this.broker.copiesUnder('tty2mqtt').get(`${this.name}/${this.kind.type}`);
    const { counters, trail } = text ? decodeCopy(text, this.name).state : {};
    const isCurrent = (id) =>
      counters?.[id]?.pulses >= this.truth[id] - this.lost[id] - this.run.counters[id]?.held &&
      trail.tallies[id].latest.raw === this.kind.raw(this.port.board, id);
    return IDS.every(isCurrent) && !this.run.problems.includes('other_totals') && this.broker.isUp;
  }

  /** Whether the present folder has gone on from that one. */
  descendsFrom(disk) {
    const [then, now] = [disk, this.run.store.disk].map((text) =>
      Object.values(JSON.parse(text).devices).find(({ counters }) => counters[1]),
    );
    return now.id === then.id || now.answeredCopies.some(({ id, taken }) => taken && id === then.id);
  }

  // What can happen.

  async use() {
    for (const id of IDS) this.count(id, this.upTo(3));
    await (this.kind.hasIds ? pass(2 * SEND_MS + 200) : pass(1000));
  }

  async seenRestart() {
    const showsIt =
      this.kind.hasIds || this.kind.keepsCounts || IDS.some((id) => this.kind.raw(this.port.board, id) > 1);
    if (!showsIt) return;
    this.port.board.restart();
    await pass(this.kind.hasIds ? 2 * SEND_MS : 45_000);
  }

  /** The gateway is away. `newDisk` may change its folder or its config, and the board may restart. */
  async outage(newDisk = (disk) => disk) {
    const { board } = this.port;
    const { kind, machine } = this;
    const before = { id: board.messageId, raws: IDS.map((id) => kind.raw(board, id)) };
    const disk = await newDisk(await this.run.stop());
    const how = this.pick(['stop', 'reboot', 'machine off', 'machine off', 'power cut', 'board restart']);
    // Ids that have just wrapped look like a restart.
    const untilIdsWrapMs = (2 ** 16 - (board.messageId ?? 0) + this.upTo(200)) * SEND_MS;
    const lengths = [this.upTo(2 * HOUR_MS), this.upTo(300 * HOUR_MS), untilIdsWrapMs];
    const awayMs = how === 'machine off' || how === 'power cut' ? this.pick(lengths) : 0;
    const restarts = how === 'power cut' || how === 'board restart';
    if (restarts) board.restart(false);
    else if (kind.hasIds) board.messageId = (board.messageId + Math.round(awayMs / SEND_MS)) % 2 ** 16;
    await pass(20_000 + this.upTo(20_000));
    const most = how === 'machine off' ? Math.min(awayMs / 1000, 20_000) : 40;
    for (const id of IDS) this.count(id, this.pick([0, this.upTo(most)]));
    if (!how.endsWith('stop') && how !== 'board restart') {
      const errorMs = this.pick([0, 0, -awayMs - this.upTo(HOUR_MS), -awayMs - this.upTo(HOUR_MS), -1e12, 3e11]);
      vi.setSystemTime(Date.now() - this.clockErrorMs + awayMs + errorMs);
      this.clockErrorMs = errorMs;
      machine.boot({ synced: errorMs === 0 && this.random() < 0.5 });
    }
    const raws = IDS.map((id) => kind.raw(board, id));
    // A fall by no more than the last step can also mean that the last reading was damaged.
    const anyFell = raws.some((raw, index) => raw < before.raws[index] - (kind.hasIds ? 0 : 3));
    // The gateway believes a surprise from the second message that it hears.
    const idsFell = kind.hasIds && board.messageId + 2 < before.id;
    this.story.push(
      `${how} of ${awayMs} ms, clock ${this.clockErrorMs}, id ${before.id} to ${board.messageId}, counts ${before.raws} to ${raws}`,
    );
    if (this.kind !== kind) this.story.push('with a new board');
    else if (restarts && !anyFell && !idsFell && !kind.keepsCounts) this.excuse('lose');
    else if (!restarts && anyFell && idsFell) this.excuse('lose', 'exceed');
    await this.start(disk);
  }

  /** `disk` is an old backup, or none for a new card. */
  loseFolder(disk) {
    const isCovered = this.isCopyCurrent && this.broker.lateByMs === 0;
    if (!this.isCopyCurrent) this.excuse('lose');
    // With no copy, the gap reaches back to the backup, and a counter may have wrapped in it.
    const tallies = disk && JSON.parse(disk).devices[`${this.name}/${this.kind.type}`]?.trail.tallies;
    const hasFallen = (id) => tallies?.[id]?.latest.raw > this.kind.raw(this.port.board, id);
    if (!this.isCopyCurrent && this.kind.hasIds && IDS.some(hasFallen)) this.excuse('exceed');
    if (!isCovered || (disk && !this.descendsFrom(disk))) this.excuse('fall');
    this.needsCopy = true;
    return this.outage(() => {
      this.broker.setUp(this.random() < 0.6);
      return disk;
    });
  }

  async runByHand() {
    const isCovered = this.isCopyCurrent && this.broker.lateByMs === 0;
    if (!isCovered) this.excuse('lose', 'fall');
    this.needsCopy = true;
    const disk = await this.run.stop();
    await this.start(undefined);
    if (this.run.problems.includes('other_totals')) this.excuse('lose', 'fall');
    await this.use();
    await this.seenRestart();
    await this.use();
    await this.run.stop();
    await this.start(disk);
  }

  async twin() {
    const twin = this.runWith(undefined);
    await this.use();
    await pass(4000);
    await twin.stop();
  }

  /** Another gateway with its own board comes under the same base topic, and then gets its own. */
  async barn() {
    if (!this.isCopyCurrent || this.broker.lateByMs > 0) return;
    const port = await pluggedBoard(this.kind.type, this.kind.firmware);
    const own = 10 + this.upTo(60_000);
    const seen = [];
    const more = {
      port,
      machine: new VirtualMachine(),
      onPublished: (id, { pulses }) => id === '1' && seen.push(pulses),
    };
    this.kind.add(port.board, '1', own);
    let barn = this.runWith(undefined, more);
    await this.untilRead();
    await this.use();
    if (seen.length > 0 || !barn.problems.includes('other_totals')) this.faults.push('the barn has not asked');
    barn = this.runWith(await barn.stop(), { ...more, base: `barn ${this.story.length}` });
    await this.untilRead();
    if (seen.at(-1) !== own || barn.problems.length > 0) this.faults.push(`the barn has ${seen.at(-1)} for ${own}`);
    await barn.stop();
    await port.remove();
  }

  async rename() {
    await this.check();
    const [formerly, name] = [this.name, `house${this.story.length}`];
    const onNewCard = this.random() < 0.3;
    this.needsCopy = onNewCard;
    this.backups = [];
    if (this.random() < 0.5) {
      this.story.push('at first without formerly');
      await this.outage((disk) => {
        Object.assign(this, { name, formerly: undefined });
        return onNewCard ? undefined : disk;
      });
      await this.seenRestart();
      await this.use();
    }
    await this.outage((disk) => {
      const isNew = onNewCard && this.name !== name;
      Object.assign(this, { name, formerly });
      return isNew ? undefined : disk;
    });
  }

  async replaceBoard() {
    await this.check();
    const kind = this.pick(KINDS.filter(({ type }) => type !== this.kind.type));
    const disk = await this.run.stop();
    await this.plug(kind);
    for (const id of IDS) this.count(id, this.upTo(20));
    await this.start(disk);
  }

  async setClock() {
    vi.setSystemTime(Date.now() - this.clockErrorMs);
    this.clockErrorMs = 0;
    await pass(1100);
    this.machine.synced = this.random() < 0.7;
    await pass(10_000);
  }

  /** The user answers each question by the meters' dials. Then nothing may be missing. */
  async check() {
    this.broker.setUp(true);
    await this.untilRead();
    const missing = (id) => this.truth[id] - this.lost[id] - this.run.counters[id].pulses;
    for (let asked = 0; asked < 3 && this.run.problems.includes('other_totals'); asked++) {
      const [{ otherTotals }] = Object.values(JSON.parse(this.run.store.disk).devices).filter(
        (each) => each.otherTotals,
      );
      const isBetter = IDS.some((id) => missing(id) > 0) && otherTotals.record.counters[1];
      this.story.push(isBetter ? 'take' : 'ignore');
      const isBehind = IDS.some((id) => otherTotals.record.counters[id]?.pulses < this.run.counters[id].pulses);
      if (isBetter && isBehind) this.excuse('fall');
      await this.run.command('action/other_totals', isBetter ? 'take' : 'ignore');
      await this.untilRead();
    }
    for (const id of IDS) {
      const { held } = this.run.counters[id];
      const isMissing = missing(id);
      if (isMissing > held && !this.excuses.has('lose'))
        this.faults.push(`${id} lacks ${isMissing}, and holds ${held}`);
      if (held > 0) await this.run.command(`counter/${id}/held`, held <= isMissing ? 'book' : 'discard');
      this.lost[id] += missing(id);
      if (this.highest[`${this.name}/${id}`] !== this.run.counters[id].pulses)
        this.faults.push(`${id} is not published`);
      this.#checkRecord(id);
    }
    if (this.run.problems.length > 0) this.faults.push(`problems are left: ${this.run.problems}`);
    this.excuses.clear();
    this.needsCopy = false;
  }

  /** Whatever has become of the clock and the card, the record ends at the total, and has no use that never was. */
  #checkRecord(id) {
    const rows = rowsIn(this.run.store, `${this.name}/${this.kind.type}`, id, 'month');
    const { unit, pulses } = JSON.parse(this.run.store.disk).devices[`${this.name}/${this.kind.type}`].counters[id];
    const inPulses = (amount) => Math.round(amount * (unit === 'kWh' ? 1000 : 1));
    const used = inPulses(rows.reduce((sum, row) => sum + row.used, 0));
    // Pulses that were lost can come back as held ones, and then count as the use of their gap.
    this.wasExcused ||= this.excuses.has('exceed') || this.excuses.has('lose');
    const isTooMuch = used > this.truth[id] - this.truthAtFirst[id] && !this.wasExcused;
    if (isTooMuch || rows.some((row) => row.used < 0) || inPulses(rows.at(-1).total) !== pulses)
      this.faults.push(
        `the record of ${id} has ${used} of ${this.truth[id] - this.truthAtFirst[id]}, and ends at ${rows.at(-1).total}`,
      );
  }

  async live() {
    const episodes = {
      outage: () => this.outage(),
      'another outage': () => this.outage(),
      'a restart of the board': () => this.seenRestart(),
      'a backup': () => this.backups.push(this.run.store.disk),
      'an old backup': () => this.backups.length > 0 && this.loseFolder(this.pick(this.backups)),
      'a new card': () => this.loseFolder(undefined),
      'the broker comes or goes': () => this.broker.setUp(!this.broker.isUp),
      'the broker is slow or quick': () => {
        this.broker.lateByMs = this.pick([0, 0, 0, 2000, 8000]);
        if (this.needsCopy && this.broker.lateByMs > 0) this.excuse('fall');
      },
      'the broker forgets': () => {
        if (this.random() < 0.5) return;
        this.broker.setUp(false);
        this.broker.retained.clear();
        if (this.needsCopy) this.excuse('lose', 'fall');
      },
      'a run by hand': () => this.random() < 0.5 && this.runByHand(),
      'a twin': () => this.twin(),
      'a barn': () => this.barn(),
      'another unit, or none': () =>
        this.outage((disk) => {
          this.scale = this.pick(SCALES);
          return disk;
        }),
      'a new key': () => this.random() < 0.5 && this.rename(),
      'a board of another type': () => this.random() < 0.3 && this.replaceBoard(),
      'the clock is set': () => this.setClock(),
      'a check': () => this.check(),
      'another check': () => this.check(),
    };
    for (let episode = 0; episode < EPISODES && this.faults.length === 0; episode++) {
      const name = this.pick(Object.keys(episodes));
      this.story.push(`- ${name}`);
      await episodes[name]();
      await this.use();
    }
    if (this.faults.length === 0) await this.check();
  }
}

test.each(Array.from({ length: LIVES }, (_, index) => FIRST_SEED + index))(
  'no published total of a site falls or exceeds the truth, and what is missing is held or asked about (seed %i)',
  async (seed) => {
    useVirtualTime();
    const site = new Site();
    await site.begin(seed);
    await site.live();
    const sinceLastCheck = site.story.slice(site.story.slice(0, -3).findLastIndex((line) => /check$/.test(line)) + 1);
    expect(site.faults.slice(0, 2), [site.kind.type, ...sinceLastCheck].join('\n')).toEqual([]);
    expect(site.truth[1]).toBeGreaterThan(EPISODES);
  },
);
