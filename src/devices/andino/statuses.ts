import { monotonicMs, type ProblemCode, ProblemError, stepBetween, sum } from '../../common/index.ts';
import type { Conclusion, MessagePace, Rules } from '../../metering/index.ts';
import { relaysOf } from '../contract/index.ts';
import type { BoardSettings } from './board-settings.ts';
import type { AndinoLink, Model } from './model.ts';
import { MODULUS, type StatusMessage } from './protocol.ts';
import type { Relay } from './relay.ts';

/** A message is late if delayed by more than this, which the board's slow timer and the line cannot explain. */
const LATE_BY_MS = 80;
/** Messages that are closer together than this have waited in a buffer. */
const BURST_MS = 50;
/** A board's clock may run fast. */
const FASTEST_SECOND_MS = 990;
const YOUNG_UP_TO_ID = 12;
/** A boot banner comes within this time of the firmware's start. */
const BOOT_OUTPUT_MS = 300;
/** A plug that bounces can make a few boots in a row. More, with no status message between them, are a loop. */
const MOST_BOOTS_IN_A_ROW = 4;

/** Takes the board's status messages and boot banners to the judge, and its verdict to the relays. */
export class Statuses {
  lastAtMs: number | undefined;
  longestGapMs: number | undefined;
  /** Called at each status message that is accepted. */
  onAccepted: (() => void) | undefined;
  /** Called at each status message that shows that the board is running on at this moment. */
  onRanOn: (() => void) | undefined;
  /** Called at each boot banner. */
  onBooted: (() => void) | undefined;
  readonly #model: Model;
  readonly #link: AndinoLink;
  readonly #settings: BoardSettings;
  readonly #relays: () => Relay[];
  #lastId = 0;
  #lastLength = 0;
  #wasCredible = false;
  #bootsInARow = 0;
  #wasLate = false;
  /** A banner has come while the board may have been another device's. */
  #bannerWaits = false;
  #judgedAtMs: number | undefined;

  constructor(model: Model, link: AndinoLink, settings: BoardSettings, relays: () => Relay[]) {
    this.#model = model;
    this.#link = link;
    this.#settings = settings;
    this.#relays = relays;
  }

  onBoot(): Conclusion {
    const { memory } = this.#link;
    if (++this.#bootsInARow > MOST_BOOTS_IN_A_ROW) memory.isInBootLoop = true;
    if (memory.isInBootLoop) throw bootLoop();
    this.#wasCredible = false;
    this.#lastId = 0;
    this.onBooted?.();
    return this.#judgeBanner();
  }

  onStatus({ id, counts, states, relays }: StatusMessage, damagedAtMs = Number.POSITIVE_INFINITY): Conclusion {
    const { memory } = this.#link;
    const nowMs = monotonicMs();
    const rules = this.#rules();
    const gapMs = nowMs - (this.lastAtMs ?? nowMs);
    const idStep = stepBetween(this.#lastId, id, MODULUS);
    // If this message directly follows a credible one, its inputs are published before its counts are judged.
    const followsCredible = this.#wasCredible && idStep === 1 && counts.length === this.#lastLength;
    if (followsCredible) this.#reportInputs(states);
    const dueMs = idStep * (memory.sendIntervalMs ?? Number.NaN) * 1.01;
    // A board that is late every time is only slow.
    const late = gapMs > dueMs + LATE_BY_MS && !this.#wasLate;
    this.#wasLate = late;
    if (this.lastAtMs !== undefined) this.longestGapMs = Math.max(gapMs, this.longestGapMs ?? 1000);
    this.lastAtMs = nowMs;
    const wasYoung = this.#lastId <= YOUNG_UP_TO_ID;
    this.#lastId = id;
    this.#lastLength = counts.length;
    this.#wasCredible = false;
    this.#bootsInARow = 0;
    memory.isInBootLoop = undefined;
    if (counts.length === 0) return 'garbled';
    if (this.#bannerWaits) this.#judgeBanner();

    for (const [place, on] of (relays ?? []).entries())
      this.#relays()[place]?.handle({ kind: 'reported', on, source: 'reading' });
    // Only the length of an X2's status message shows which shield it has.
    if (memory.version === undefined && memory.inputs !== counts.length - 1) {
      memory.inputs = counts.length - 1;
      this.#link.remember();
    }
    const inputs = this.#model.inputs(memory);
    if (followsCredible) this.#showWhatIsLacking();
    const places = this.#model.places
      .slice(0, counts.length)
      .map((input, place) => ({ input, place }))
      .filter(({ input }) => inputs.includes(input));
    const countsFalling = this.#model.countsLevels && (this.#settings.countsFalling ?? memory.countsFalling);
    const falseCount = (memory.countsFalling ?? countsFalling) === countsFalling ? 'at_boot' : 'due';
    const resting = places.filter(({ place }) => states[place] === !countsFalling);
    const isFirst = this.#judgedAtMs === undefined;
    const { conclusion, accepted } = this.#link.reportCounts(
      {
        counts: Object.fromEntries(places.map(({ input, place }) => [input, counts[place] as number])),
        falseCounts: Object.fromEntries(resting.map(({ input }) => [input, falseCount])),
        messageId: id,
        relays: isFirst ? this.#relays().find((relay) => relay.restartEvidence)?.restartEvidence : undefined,
        late,
      },
      rules,
    );
    if (conclusion === 'garbled') return conclusion;
    this.#bannerWaits = false;
    if (this.#model.countsLevels) memory.countsFalling = countsFalling;
    const bootedByMs = nowMs - leastUptimeMs(id, counts, rules.pace);
    // The judge cannot see a second boot in ids that are still low. A damaged line at the time of the boot shows it.
    const bootedAgain =
      wasYoung && id <= YOUNG_UP_TO_ID && this.#idsFollowClock && damagedAtMs < bootedByMs + BOOT_OUTPUT_MS;
    if (bootedAgain && conclusion !== 'restarted') this.#tellRelays('restarted', Number.NEGATIVE_INFINITY, bootedByMs);
    else this.#tellRelays(conclusion, this.#judgedAtMs ?? Number.NEGATIVE_INFINITY, bootedByMs);
    if (conclusion === 'ran_on' && !late && gapMs > BURST_MS) this.onRanOn?.();
    this.#wasCredible = true;
    if (!followsCredible) this.#reportInputs(states);
    if (accepted) this.onAccepted?.();
    return conclusion;
  }

  #judgeBanner(): Conclusion {
    const { conclusion } = this.#link.reportCounts({ counts: {}, booted: true }, this.#rules());
    this.#bannerWaits = conclusion === 'garbled';
    this.#tellRelays(conclusion, Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY);
    return conclusion;
  }

  /** A meter, a button or a valve on a place that the board lacks would do nothing, with no sign of why. */
  #showWhatIsLacking(): void {
    const { config, memory, problems } = this.#link;
    const show = (kind: string, code: ProblemCode, listed: string[], present: string[]): void => {
      const lacking = listed.filter((id) => id !== 'lid' && !present.includes(id));
      const message = `The board's last ${kind} is ${present.at(-1)}, so ${kind} ${lacking.join(', ')} does nothing. Correct the number in the config, or the setting shield.`;
      problems.set(`lacking ${kind}`, lacking.length > 0 ? { code, message } : undefined);
    };
    const relays = [...Object.keys(config.relays), ...Object.values(config.covers ?? {}).flatMap(relaysOf)];
    show('input', 'nothing_counts', Object.keys({ ...config.counters, ...config.inputs }), this.#model.inputs(memory));
    show('relay', 'relay_failed', [...new Set(relays)], this.#model.relays(memory));
  }

  #reportInputs(states: boolean[]): void {
    const inputs = this.#model.inputs(this.#link.memory);
    states.forEach((on, place) => {
      const id = this.#model.places[place];
      if (id && (id === 'lid' || inputs.includes(id))) this.#link.report({ kind: 'input', id, on });
    });
  }

  /** If the board has restarted, it did so between the two moments. A banner has its place among the replies, and leaves no doubt. */
  #tellRelays(conclusion: Conclusion, afterMs: number, byMs: number): void {
    if (conclusion === 'garbled') return;
    this.#judgedAtMs = monotonicMs();
    if (conclusion === 'ran_on') return;
    for (const relay of this.#relays())
      relay.handle(conclusion === 'restarted' ? { kind: 'restarted', afterMs, byMs } : { kind: 'may_have_restarted' });
  }

  get #idsFollowClock(): boolean {
    const { memory } = this.#link;
    return memory.sendIntervalMs !== undefined && !memory.sendsOnChange && this.#model.blockedMs(memory) === 0;
  }

  #rules(): Rules & { pace: MessagePace } {
    const { memory } = this.#link;
    const intervalMs = memory.sendIntervalMs;
    // With send_on_change each edge uses an id, and on an X1 so may each reading of its sensors.
    const bySensors = this.#model.blockedMs(memory) > 0 ? 1 : 0;
    const pace = {
      intervalMs,
      perSecond: 1000 / (intervalMs ?? 1000) + bySensors,
      perPulse: memory.sendsOnChange ? 2 : 0,
      // The edges during a reading of the sensors share one message.
      sendsEachEdge: (memory.sendsOnChange && bySensors === 0) || undefined,
    };
    return { modulus: MODULUS, maxPerSecond: this.#settings.maxPulsesPerSecond, pace };
  }
}

/** The time that the board needs from its boot to a message with this id. */
function leastUptimeMs(id: number, counts: number[], { perSecond, perPulse }: MessagePace): number {
  const byEdges = perPulse * (sum(counts) + counts.length);
  return (FASTEST_SECOND_MS * Math.max(0, id - byEdges)) / perSecond;
}

function bootLoop(): Error {
  return new ProblemError(
    'boot_loop',
    'The board starts again and again, and never gets to count. Cut its power for a moment, which an X1 can need after action/restart. If it goes on, check the power supply.',
  );
}
