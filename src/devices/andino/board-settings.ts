import { ExplainedError, messageOf, type Scalar, sameJson } from '../../common/index.ts';
import type { Settings } from '../contract/index.ts';
import { NoAnswerError, withRetries } from '../text/index.ts';
import { type Conversation, isGlitch, isUnknownCommand, mayHaveRun } from './conversation.ts';
import type { AndinoLink, Model } from './model.ts';
import { type Message, settingCommand } from './protocol.ts';

const MAX_INFO_READS = 5;
const SHORTEST_POLL_MS = 10;

/** The settings in the board's EEPROM, which wears: only what differs is written. */
export class BoardSettings {
  /** `INFO` is under way, so any relay line is a part of its reply. */
  reading = false;
  readonly #model: Model;
  readonly #link: AndinoLink;
  readonly #conversation: Conversation;
  #inForce: Settings = {};
  #fastestPerSecond: number | undefined;

  constructor(model: Model, link: AndinoLink, conversation: Conversation) {
    this.#model = model;
    this.#link = link;
    this.#conversation = conversation;
  }

  get known(): boolean {
    return this.#fastestPerSecond !== undefined;
  }

  /** Undefined until the board has told. */
  get countsFalling(): boolean | undefined {
    return this.#inForce.edge === undefined ? undefined : this.#inForce.edge === 'falling';
  }

  /** The fastest that an input can count, under any settings that the board has had on this connection. */
  get maxPulsesPerSecond(): number {
    return this.#fastestPerSecond ?? 1000 / (SHORTEST_POLL_MS * this.#model.pollsPerPulse(1));
  }

  /** Reads until two answers agree, since a damaged digit looks like any other. */
  async read(): Promise<void> {
    let previous = await this.#info();
    for (let reads = 1; reads < MAX_INFO_READS; reads++) {
      const next = await this.#info();
      const agree = sameJson(next, previous);
      previous = next;
      if (agree) break;
    }
    this.#adopt(previous);
  }

  /** Writes the user's settings first, because the settings that the gateway needs can depend on them. */
  async applyWanted(): Promise<void> {
    for (const key of Object.keys(this.#model.settings))
      if (!(key in this.#link.wanted())) this.#link.problems.set(`setting ${key}`, undefined);
    for (const settings of [() => this.#link.wanted(), () => this.#model.needs(this.#inForce)]) {
      for (const [key, value] of Object.entries(settings())) {
        await this.#write(key, value).catch((error) => {
          if (error instanceof NoAnswerError || this.#link.timers.signal.aborted) throw error;
          const message = `${key in this.#model.settings ? `settings.${key}` : `"${settingCommand(key, value)}"`} is not applied. ${messageOf(error)} Choose a value that this firmware takes.`;
          this.#link.problems.set(`setting ${key}`, { code: 'setting_not_applied', message });
        });
      }
    }
  }

  async change(changes: Settings): Promise<void> {
    for (const [key, value] of Object.entries(changes)) await this.#write(key, value);
    for (const [key, value] of Object.entries(this.#model.needs(this.#inForce))) await this.#write(key, value);
  }

  async #write(key: string, value: Scalar): Promise<void> {
    if (this.#inForce[key] !== value) {
      if (!this.#conversation.answers)
        throw new ExplainedError('This board does not answer, so its settings cannot be read and are not written.');
      // Without shield 4, sketch 008 refuses this setting but stores it all the same.
      if (key === 'temperature_buses' && this.#inForce.shield !== 4)
        throw new ExplainedError('It needs shield: 4, the DS18B20 extension.');
      await (key === 'shield' ? this.#writeShield(Number(value)) : this.#send(key, value));
      this.#adopt({ ...this.#inForce, [key]: value });
    }
    this.#link.problems.set(`setting ${key}`, undefined);
  }

  async #send(key: string, value: Scalar): Promise<void> {
    const isEcho = (message: Message): boolean =>
      message.kind === 'setting' && message.key === key && message.value === value;
    await withRetries(3, () => this.#conversation.ask(settingCommand(key, value), isEcho), isGlitch);
  }

  async #writeShield(shield: number): Promise<void> {
    const before = this.#model.relays(this.#link.memory);
    const after = this.#model.relays({ shield });
    const leftOn = before.find((id) => !after.includes(id) && this.#link.knownRelay(id).on);
    if (leftOn)
      throw new ExplainedError(
        `Relay ${leftOn} is on, and this extension does not have it. Switch it off, and then send the setting again or restart the gateway.`,
      );
    try {
      await this.#send('shield', shield);
    } catch (error) {
      if (!isUnknownCommand(error)) throw error;
      this.#link.memory.hasShields = false;
      this.#link.remember();
      throw new ExplainedError('This firmware lacks the HARD command, so shield cannot be set.');
    }
    if (!('version' in this.#inForce)) return;
    // An X1 sets its pins up for the previous value, so the command is sent twice. An input's pull-up would then
    // become an output that is on, unless the relay is switched off first.
    for (const id of after.filter((each) => !before.includes(each))) {
      await withRetries(3, () => this.#conversation.ask(`REL${id} 0`, ({ kind }) => kind === 'relay'));
      this.#link.report({ kind: 'relay', id, on: false });
    }
    await this.#send('shield', shield);
  }

  /** Reads the settings with `INFO`. If the expected last line does not come, the time-out ends the reply. */
  async #info(): Promise<Settings> {
    let found: Settings = {};
    const isWhole = (): boolean => 'poll_interval_ms' in found && 'debounce_polls' in found;
    const collect = (message: Message): boolean => {
      if (message.kind === 'setting') found[message.key] = message.value;
      // A first boot prints rubbish settings.
      if (message.kind === 'relay' && found.poll_interval_ms === 0xffff) found = {};
      return this.#model.endsInfo(message) && isWhole();
    };
    const onSending = (): void => {
      this.reading = true;
    };
    try {
      await this.#conversation.ask('INFO', collect, { onSending });
    } catch (error) {
      if (!mayHaveRun(error) || !isWhole() || !this.#model.mayNeverAnswer) throw error;
    } finally {
      this.reading = false;
    }
    return found;
  }

  #adopt(inForce: Settings): void {
    const { memory } = this.#link;
    const { poll_interval_ms: pollMs, debounce_polls: polls, send_interval_ms: sendMs, shield, version } = inForce;
    this.#inForce = inForce;
    const perSecond = 1000 / (Number(pollMs) * this.#model.pollsPerPulse(Number(polls)));
    this.#fastestPerSecond = Math.max(
      this.#fastestPerSecond ?? 0,
      Number.isFinite(perSecond) ? perSecond : this.maxPulsesPerSecond,
    );

    const before = { ...memory };
    if (sendMs) memory.sendIntervalMs = Number(sendMs);
    if (shield !== undefined) memory.hasShields = true;
    if (version !== undefined) {
      Object.assign(memory, { version, shield, sendsOnChange: inForce.send_on_change === true });
      this.#link.report({ kind: 'firmware', version: String(version) });
    }
    if (!sameJson(memory, before)) this.#link.remember();
    const forUsers = Object.entries(inForce).filter(([key]) => key in this.#model.settings);
    this.#link.report({ kind: 'settings', inForce: Object.fromEntries(forUsers) });
  }
}
