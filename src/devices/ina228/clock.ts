import { monotonicMs } from '../../common/index.ts';
import type { Link } from '../contract/index.ts';
import type { Ina228Memory, Ina228Options } from './description.ts';
import { MessageId } from './protocol/frame.ts';
import { decodeSyncTimes, microseconds } from './protocol/messages.ts';
import { ACCUMULATOR_RULES } from './protocol/sample.ts';
import { NoResponseError, type Requests } from './requests.ts';

/** A time in 2001. A clock below this counts from the monitor's boot, or was set by a host that had no time yet. */
const LEAST_TRUE_TIME_US = 1e15;
const MAX_EXCHANGES = 5;
const AGREEMENT_US = 3000;
const STEP_US = 500_000;
/** A drift of 100 ppm is 3 ms in this interval. The firmware itself asks for a sync only every 2 minutes. */
const SYNC_INTERVAL_MS = 30_000;

interface Comparison {
  /** The monitor's clock less the host's. */
  offsetUs: number;
  roundTripUs: number;
  monitorUs: number;
}

const hostUs = (): number => Date.now() * 1000;
/** Such a host leaves a monitor's true time alone, because to unset that would look like a restart. */
const hostLacksTime = (): boolean => hostUs() < LEAST_TRUE_TIME_US;

/** Keeps the monitor's clock, which stamps the samples, in step with the host's. An unset clock shows a restart. */
export class Clock {
  readonly #link: Link<Ina228Options, Ina228Memory>;
  readonly #requests: Requests;
  #synced = { atMs: 0, wallMs: 0 };
  #syncing: Promise<boolean> | undefined;

  constructor(link: Link<Ina228Options, Ina228Memory>, requests: Requests) {
    this.#link = link;
    this.#requests = requests;
  }

  get needsSync(): boolean {
    const sinceMs = monotonicMs() - this.#synced.atMs;
    const hostStepped = Math.abs(Date.now() - this.#synced.wallMs - sinceMs) * 1000 > STEP_US;
    return sinceMs >= SYNC_INTERVAL_MS || hostStepped;
  }

  async set(): Promise<void> {
    const { memory } = this.#link;
    const before = await this.#compare();
    const unset = before !== undefined && before.monitorUs < LEAST_TRUE_TIME_US;
    if (unset) this.#link.reportCounts({ counts: {}, clockSet: false }, ACCUMULATOR_RULES);
    if (!unset && hostLacksTime()) {
      memory.clockSet ||= before !== undefined;
      return;
    }
    await this.#setToHost();
    if (unset && (memory.clockSet || !hostLacksTime())) memory.registers = undefined;
    memory.clockSet = false;
    const after = await this.#compare();
    memory.clockSet = after !== undefined && after.monitorUs >= LEAST_TRUE_TIME_US;
    if (after && Math.abs(after.offsetUs) > AGREEMENT_US) await this.#adjust(-after.offsetUs);
  }

  /** Resolves to false if the monitor has restarted, and so needs a new set-up. */
  sync(): Promise<boolean> {
    this.#syncing ??= this.#sync().finally(() => {
      this.#syncing = undefined;
    });
    return this.#syncing;
  }

  async #sync(): Promise<boolean> {
    const { memory } = this.#link;
    this.#synced = { atMs: monotonicMs(), wallMs: Date.now() };
    const comparison = await this.#compare();
    if (comparison && comparison.monitorUs < LEAST_TRUE_TIME_US && memory.clockSet) return false;
    const offsetUs = memory.clockSet && hostLacksTime() ? 0 : (comparison?.offsetUs ?? 0);
    const stepped = Math.abs(offsetUs) > STEP_US;
    if (stepped) await this.#setToHost();
    memory.clockSet ||= !hostLacksTime() && comparison !== undefined && !stepped;
    // Adjust even by 0: a monitor that has asked for a sync pauses its stream until the adjustment comes.
    await this.#adjust(stepped ? 0 : -offsetUs);
    return true;
  }

  async #setToHost(): Promise<void> {
    this.#synced = { atMs: monotonicMs(), wallMs: Date.now() };
    await this.#requests.send(MessageId.timeSet, microseconds(hostUs()));
  }

  /** Never retried, because the firmware would add the adjustment twice. */
  async #adjust(byUs: number): Promise<void> {
    await this.#requests.send(MessageId.timeAdjust, microseconds(byUs), 1).catch(unlessUnanswered);
  }

  /** The response has no valid CRC, so an offset counts only once a second one agrees with it. */
  async #compare(): Promise<Comparison | undefined> {
    const seen: Comparison[] = [];
    for (let exchanges = 0; exchanges < MAX_EXCHANGES; exchanges++) {
      const next = await this.#exchange();
      if (!next) continue;
      const agrees = (other: Comparison): boolean =>
        Math.abs(other.offsetUs - next.offsetUs) <= AGREEMENT_US + Math.min(other.roundTripUs, next.roundTripUs) / 2;
      const agreeing = seen.find(agrees);
      if (agreeing) return agreeing.roundTripUs < next.roundTripUs ? agreeing : next;
      seen.push(next);
    }
    return undefined;
  }

  async #exchange(): Promise<Comparison | undefined> {
    const sentUs = hostUs();
    const body = await this.#requests.send(MessageId.timeSync, microseconds(sentUs), 1).catch((error) => {
      // Without a CRC, even a refusal may be damage.
      if (this.#link.timers.signal.aborted) throw error;
    });
    const answeredUs = hostUs();
    const [echoUs, receivedUs, repliedUs] = (body && decodeSyncTimes(body)) ?? [];
    if (echoUs !== sentUs || receivedUs === undefined || repliedUs === undefined) return undefined;
    const roundTripUs = answeredUs - sentUs;
    // The host's clock has only milliseconds.
    if (repliedUs < receivedUs || repliedUs - receivedUs > roundTripUs + 2000) return undefined;
    return { offsetUs: (receivedUs - sentUs + (repliedUs - answeredUs)) / 2, roundTripUs, monitorUs: repliedUs };
  }
}

function unlessUnanswered(error: unknown): void {
  if (!(error instanceof NoResponseError)) throw error;
}
