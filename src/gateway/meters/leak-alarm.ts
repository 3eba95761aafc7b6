import { answersOn, type Cause } from '../../common/index.ts';
import { type CounterPoint, scaleOf } from '../../devices/index.ts';
import type { StoredLeak } from '../../storage/index.ts';
import type { Context } from '../context.ts';

type StoredAlarm = NonNullable<StoredLeak['alarm']>;
export type Rule = StoredAlarm['rule'];

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 10_000;
/** A valve has this long to shut. */
const SHUTTING_MS = 60_000;

/**
 * A counter's leak alarm. Without `on_leak` it is on while a rule is broken. With `on_leak`, shutting the valve stops the
 * flow, so the alarm is stored until the user clears it.
 */
export class LeakAlarm {
  isOn = false;
  readonly #context: Context;
  #point: CounterPoint;
  #brokenRule: Rule | undefined;
  #isSending = false;
  /** Why the last try of the command has failed. */
  #failure: string | undefined;
  #shutByUptimeMs: number;

  constructor(context: Context, point: CounterPoint) {
    this.#context = context;
    this.#point = point;
    this.#shutByUptimeMs = context.clock.stamp().uptimeMs + SHUTTING_MS;
  }

  get #stored(): StoredAlarm | undefined {
    return this.#context.stored.leaks?.[this.#point.id]?.alarm;
  }

  configure(point: CounterPoint | undefined): void {
    this.#point = point ?? this.#point;
    const command = point?.config.on_leak;
    const alarm = this.#stored;
    // A command that is corrected during the alarm has yet to run.
    if (alarm && alarm.command !== command)
      this.#store(command ? { ...alarm, command, owesCommand: true, stillCounted: undefined } : undefined);
    // An earlier run may still owe the command. It waits until the gateway has all of its devices.
    if (this.#stored?.owesCommand) this.#context.timers.after(FIRST_RETRY_MS, () => void this.#sendUntilDone());
  }

  raise(rule: Rule, command: string): void {
    this.#store({ rule, limit: this.#limitOf(rule), command, owesCommand: true });
    void this.#sendUntilDone();
  }

  clear(): void {
    this.#context.log.info(`The leak alarm of ${this.#point.label} is cleared.`);
    this.#brokenRule = undefined;
    this.#store(undefined);
  }

  /** The meter has counted at some time after `sinceUptimeMs`. */
  onPulses(sinceUptimeMs: number): void {
    const alarm = this.#stored;
    if (alarm && !alarm.owesCommand && !alarm.stillCounted && sinceUptimeMs >= this.#shutByUptimeMs)
      this.#store({ ...alarm, stillCounted: true });
  }

  show(brokenRule: Rule | undefined): void {
    const { store, problems } = this.#context;
    const rule = this.#stored?.rule ?? brokenRule;
    this.#brokenRule = brokenRule;
    if (this.isOn !== (rule !== undefined)) void store.saveNow();
    this.isOn = rule !== undefined;
    problems.set(`leak ${this.#point.id}`, rule && this.#problemFor(rule));
  }

  #store(alarm: StoredAlarm | undefined): void {
    const { stored, store } = this.#context;
    const { id } = this.#point;
    stored.leaks = { ...stored.leaks, [id]: { ...stored.leaks?.[id], alarm } };
    if (!alarm?.owesCommand) this.#failure = undefined;
    void store.saveNow();
    this.show(this.#brokenRule);
  }

  async #sendUntilDone(): Promise<void> {
    const { sendForLeak, timers, clock, log } = this.#context;
    if (this.#isSending) return;
    this.#isSending = true;
    for (let pauseMs = FIRST_RETRY_MS; this.#stored?.owesCommand && !timers.signal.aborted; pauseMs *= 2) {
      const { id, label } = this.#point;
      const { command } = this.#stored;
      if (!this.#failure) log.info(`${label} has a leak, so on_leak sends "${command}".`);
      const result = await sendForLeak(command, id, this.#failure !== undefined);
      if (this.#stored?.command !== command || timers.signal.aborted) continue;
      this.#failure = result.ok ? undefined : result.error;
      this.#shutByUptimeMs = clock.stamp().uptimeMs + SHUTTING_MS;
      if (result.ok) this.#store({ ...this.#stored, owesCommand: false });
      else {
        this.show(this.#brokenRule);
        await timers.sleep(Math.min(pauseMs, LONGEST_RETRY_MS)).catch(() => {});
      }
    }
    this.#isSending = false;
  }

  #limitOf(rule: Rule): string {
    const { config } = this.#point;
    return rule === 'burst'
      ? `${config.burst_after} ${scaleOf(config).unit} with no pause of 2 min`
      : `for ${config.leak_after_h} h with no pause of ${config.leak_pause_min} min`;
  }

  #problemFor(rule: Rule): Cause {
    const { id, label } = this.#point;
    const what = this.#stored?.limit ?? this.#limitOf(rule);
    const cure = rule === 'burst' ? 'raise burst_after' : 'raise leak_after_h or lower leak_pause_min';
    const advice = `Look for a leak, or for something that was left running. If such use is normal here, ${cure}.`;
    if (!this.#stored) return { code: 'continuous_flow', message: `${label} has counted ${what}. ${advice}` };

    const { command, stillCounted } = this.#stored;
    const topic = `${this.#context.name}/counter/${id}/leak`;
    const outcome = this.#failure
      ? `The command "${command}" has not worked yet, and is tried again. ${this.#failure} Shut the valve by hand.`
      : stillCounted
        ? `The meter still counted a minute after "${command}", so the valve has not shut, or is open again.`
        : `The gateway has sent "${command}".`;
    const message = `${label} has counted ${what}. ${outcome} ${advice} To end the alarm, send clear to ${topic}, which opens no valve.`;
    return { code: 'continuous_flow', message, answers: answersOn(topic, 'clear') };
  }
}
