import { decodeCopy } from '../../../src/storage/index.ts';
import { pass } from '../../support/site.js';
import { VirtualMachine } from '../../support/stand-ins.js';
import { KINDS, SEND_MS } from './boards.js';
import { Site } from './site.js';

const HOUR_MS = 3_600_000;

/** The lifetime count in a stored state. */
const pulsesIn = (state, id) => state?.counters[id]?.pulses ?? Math.round(state?.energy?.forwardWh * 1000);

/** A site that also loses its card, its clock and its broker, and changes its keys and boards. That may raise questions. */
export class TroubledSite extends Site {
  backups = [];
  finestRows = 'hour';

  async begin(seed) {
    await super.begin(seed);
    this.hasNetwork = this.random() < 0.5;
  }

  /** A new card has only an outline of the past, so any period may be an estimate. */
  faultOfEstimate() {}

  lengthsOfOutages() {
    // Ids that have just wrapped look like a restart.
    const untilIdsWrapMs = (2 ** 16 - (this.port.board.messageId ?? 0) + this.upTo(200)) * SEND_MS;
    return [this.upTo(2 * HOUR_MS), this.upTo(300 * HOUR_MS), untilIdsWrapMs];
  }

  pulsesInOutage(_, how, awayMs) {
    if (this.kind.stepsBack && (how === 'power cut' || how === 'board restart')) return 0;
    return this.pick([0, this.upTo(how === 'machine off' ? Math.min(awayMs / 1000, 20_000) : 40)]);
  }

  boot(awayMs) {
    if (this.clockErrorMs !== 0) this.isDatable = false;
    const errorMs = this.pick([0, 0, -awayMs - this.upTo(HOUR_MS), -awayMs - this.upTo(HOUR_MS), -1e12, 3e11]);
    // A host with no time cannot set a monitor's clock, whose loss would show a restart.
    this.hasLackedTime ||= errorMs === -1e12;
    super.boot(awayMs, errorMs, errorMs === 0 && this.random() < 0.5);
  }

  async afterOutage() {
    if (this.hasNetwork) await super.afterOutage();
    else this.isDatable = false;
  }

  afterEpisode() {
    return this.use();
  }

  outageWith(newDisk) {
    return this.outage({ newDisk });
  }

  /** Whether the broker has a copy with all that this folder has counted. */
  get isCopyCurrent() {
    const text = this.broker.copiesUnder('tty2mqtt').get(`${this.name}/${this.kind.type}`);
    const copy = text && decodeCopy(text, this.name).state;
    const isCurrent = (id) =>
      pulsesIn(copy, id) >= this.counted[id] - this.lost[id] - (this.run.totals[id]?.held ?? 0) &&
      (this.kind.isMonitor || copy.trail.tallies[id].latest.raw === this.kind.raw(this.port.board, id));
    return this.ids.every(isCurrent) && !this.run.problems.includes('other_totals') && this.broker.isUp;
  }

  /** Whether the present folder has gone on from that one. */
  descendsFrom(disk) {
    const [then, now] = [disk, this.run.store.disk].map((text) =>
      Object.values(JSON.parse(text).devices).find(({ counters, energy }) => counters[this.ids[0]] || energy),
    );
    return now.id === then.id || now.answeredCopies.some(({ id, taken }) => taken && id === then.id);
  }

  /** `disk` is an old backup, or none for a new card. */
  loseFolder(disk) {
    const isCovered = this.isCopyCurrent && this.broker.lateByMs === 0;
    if (!this.isCopyCurrent) this.excuse('lose');
    // With no copy, the gap reaches back to the backup, and a counter may have wrapped in it.
    const tallies = disk && JSON.parse(disk).devices[`${this.name}/${this.kind.type}`]?.trail.tallies;
    const hasFallen = (id) => tallies?.[id]?.latest.raw > this.kind.raw(this.port.board, id);
    if (!this.isCopyCurrent && this.kind.hasIds && this.ids.some(hasFallen)) this.excuse('exceed');
    // From an old count near 65,536, a fall looks like the wrap of a clone.
    if (disk && this.kind.type === 's0pcm' && this.ids.some((id) => this.countedAtFirst[id] > 64_000))
      this.excuse('exceed');
    if (!isCovered || (disk && !this.descendsFrom(disk))) this.excuse('fall');
    this.needsCopy = true;
    return this.outageWith(() => {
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
    const port = await this.newBoard(this.kind);
    const own = 10 + this.upTo(60_000);
    const seen = [];
    const more = {
      port,
      machine: new VirtualMachine(),
      onPublished: (id, { pulses }) => id === this.ids[0] && seen.push(pulses),
    };
    this.kind.add(port.board, this.ids[0], own);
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
      await this.outageWith((disk) => {
        Object.assign(this, { name, formerly: undefined });
        return onNewCard ? undefined : disk;
      });
      await this.seenRestart();
      await this.use();
    }
    await this.outageWith((disk) => {
      const isNew = onNewCard && this.name !== name;
      Object.assign(this, { name, formerly });
      return isNew ? undefined : disk;
    });
  }

  async replaceBoard() {
    await this.check();
    const kind = this.pick(KINDS.filter(({ type, ids }) => type !== this.kind.type && ids === this.ids));
    if (!kind) return;
    const disk = await this.run.stop();
    await this.plug(kind);
    for (const id of this.ids) this.count(id, this.upTo(20));
    await this.start(disk);
  }

  async check() {
    this.broker.setUp(true);
    await this.untilRead();
    for (let asked = 0; asked < 3 && this.run.problems.includes('other_totals'); asked++) {
      const [{ otherTotals }] = Object.values(JSON.parse(this.run.store.disk).devices).filter(
        (each) => each.otherTotals,
      );
      const inCopy = (id) => pulsesIn(otherTotals.record, id);
      const isBetter = this.ids.some((id) => this.missing(id) > 0) && inCopy(this.ids[0]) >= 0;
      this.story.push(isBetter ? 'take' : 'ignore');
      this.isDatable &&= isBetter;
      if (isBetter && this.ids.some((id) => inCopy(id) < this.run.totals[id].pulses)) this.excuse('fall', 'lose');
      await this.run.command('action/other_totals', isBetter ? 'take' : 'ignore');
      await this.untilRead();
    }
    await super.check();
    this.needsCopy = false;
  }

  get episodes() {
    return {
      ...super.episodes,
      'a backup': () => this.backups.push(this.run.store.disk),
      'an old backup': () => this.backups.length > 0 && this.loseFolder(this.pick(this.backups)),
      'a new card': () => this.loseFolder(undefined),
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
      'a new key': () => this.random() < 0.5 && this.rename(),
      'a board of another type': () => this.random() < 0.3 && this.replaceBoard(),
      'the clock is set': () => this.setClock(this.hasNetwork || this.random() < 0.7),
      'another check': () => this.check(),
    };
  }
}
