import { type Cancel, clamp, monotonicMs, ProblemError } from '../../common/index.ts';
import type { Conclusion } from '../../metering/index.ts';
import type { Command, Driver } from '../contract/index.ts';
import { readMessages, withRetries } from '../text/index.ts';
import { BoardSettings } from './board-settings.ts';
import { Conversation, mayHaveRun, RefusedError } from './conversation.ts';
import type { AndinoLink, Model } from './model.ts';
import { colorCommand, decode, type Message } from './protocol.ts';
import { Pulses } from './pulses.ts';
import { Relay } from './relay.ts';
import { BOOT_MS, restartBoard } from './restart.ts';
import { Statuses } from './statuses.ts';
import { pollTemperature, readTemperature, reportTemperature } from './thermometer.ts';

const LONGEST_SEND_MS = 50_000;
const WATCH_INTERVAL_MS = 2000;
/** A board that does not answer is asked again at this interval, because it may only have been busy. */
const ASK_AGAIN_MS = 10_000;
const SILENT_FOR_GOOD_MS = 300_000;
/** A network may stall for some seconds. */
const LEAST_REMOTE_SILENCE_MS = 12_000;

export class AndinoDriver implements Driver {
  readonly receive: Driver['receive'];
  readonly #model: Model;
  readonly #link: AndinoLink;
  readonly #conversation: Conversation;
  readonly #settings: BoardSettings;
  readonly #statuses: Statuses;
  readonly #pulses: Pulses;
  readonly #relaysById = new Map<string, Relay>();
  #heardAtMs = monotonicMs();
  #setUp: Promise<void> | undefined;
  #isSetUp = false;
  #askedAtMs = 0;
  #pollsTemperature = false;
  #cancelForgetting: Cancel | undefined;

  constructor(model: Model, link: AndinoLink) {
    this.#model = model;
    this.#link = link;
    this.#conversation = new Conversation(link, () => model.blockedMs(link.memory));
    this.#settings = new BoardSettings(model, link, this.#conversation);
    this.#statuses = new Statuses(model, link, this.#settings, () => this.#relays);
    this.#pulses = new Pulses(model, link, () => this.#relays);
    this.#statuses.onRanOn = () => this.#renewPulses();
    this.receive = readMessages(
      link,
      (line) => this.#decode(line),
      (message) => this.#onMessage(message),
    );
  }

  get confirmsCommands(): boolean {
    return this.#conversation.confirms;
  }

  async start(): Promise<void> {
    const giveUpAtMs =
      monotonicMs() + Math.max(this.#link.memory.sendIntervalMs ?? 0, this.#model.defaultSendMs) + 3000;
    const isAlive = (): boolean =>
      this.#statuses.lastAtMs !== undefined || (this.#isSetUp && !this.#link.memory.isInBootLoop);
    do {
      if (monotonicMs() > giveUpAtMs) throw silence();
      if (!this.#isSetUp) await this.#trySetUp();
      // Another kind of board may refuse each question at once, and one in a boot loop may answer between two boots.
      if (!isAlive()) await this.#link.timers.sleep(100);
    } while (!isAlive());
    this.#link.timers.afterInput(WATCH_INTERVAL_MS, () => this.#watch());
  }

  async execute(command: Command, deadlineMs: number): Promise<object | undefined> {
    switch (command.kind) {
      case 'switch':
      case 'pulse':
        return this.#relays.find(({ id }) => id === command.id)?.run(command, deadlineMs);
      case 'color':
        return void (await this.#conversation.tell(colorCommand(command.id, command.color)));
      case 'settings':
        await this.#setUp;
        return void (await this.#settings.change(command.changes));
      case 'action':
        if (command.id === 'read_temperature') return readTemperature(this.#model, this.#conversation, this.#pulses);
        return void (await restartBoard(this.#link, this.#conversation, this.#settings, this.#statuses, deadlineMs));
    }
  }

  async reconfigure(): Promise<void> {
    await this.#setUp;
    // If the board does not answer now, the watch sets it up again.
    const onFailure = (): void => {
      this.#isSetUp = false;
    };
    if (this.#isSetUp) await this.#settings.applyWanted().catch(onFailure);
  }

  /** The board's relays, in the order of `REL1` to `REL4`. An extension can add relays. */
  get #relays(): Relay[] {
    return this.#model.relays(this.#link.memory).map((id) => {
      const relay = this.#relaysById.get(id) ?? new Relay(id, this.#model, this.#link, this.#conversation);
      this.#relaysById.set(id, relay);
      return relay;
    });
  }

  /** Reads the settings and relays, and writes what differs. A board that does not answer is no failure. */
  #trySetUp(): Promise<void> {
    const setUp = async (): Promise<void> => {
      this.#askedAtMs = monotonicMs();
      await withRetries(this.#conversation.answers ? 2 : 1, () => this.#settings.read());
      this.#pulses.onRead(this.#askedAtMs);
      await this.#settings.applyWanted();
      this.#isSetUp = true;
      if (!this.#pollsTemperature) pollTemperature(this.#model, this.#link, this.#conversation, this.#pulses);
      this.#pollsTemperature = true;
    };
    this.#setUp ??= setUp()
      .catch((error) => {
        if (!mayHaveRun(error) && !(error instanceof RefusedError)) throw error;
      })
      .finally(() => {
        this.#setUp = undefined;
      });
    return this.#setUp;
  }

  #watch(): void {
    const nowMs = monotonicMs();
    const { answers } = this.#conversation;
    const sendMs = (answers ? this.#link.memory.sendIntervalMs : this.#statuses.longestGapMs) ?? LONGEST_SEND_MS;
    const silentMs = nowMs - this.#heardAtMs;
    const overdueMs = silentMs - 2 * sendMs;
    if (overdueMs > 2 * WATCH_INTERVAL_MS && !(this.#link.port.remote && silentMs < LEAST_REMOTE_SILENCE_MS))
      throw silence();

    const needsSetUp = !this.#isSetUp || overdueMs > 0;
    // Somebody may have stopped the status messages with SEND 0, while temperatures still arrive.
    const needsInfo =
      this.#relays.some((relay) => relay.needsReading) ||
      this.#pulses.needsReading ||
      nowMs - (this.#statuses.lastAtMs ?? this.#askedAtMs) > 3 * sendMs;
    const mayAskAgain = nowMs - this.#askedAtMs >= ASK_AGAIN_MS;
    const ask = (answers && needsSetUp) || ((needsSetUp || needsInfo) && mayAskAgain);
    if (ask && !this.#pulses.oneEndsSoon) this.#trySetUp().catch(this.#link.fail);
    // While all is well, sleep until a message could be overdue: waking up is most of an idle gateway's cost.
    const untilOverdueMs = needsSetUp || needsInfo || this.#pulses.areRunning ? 0 : -overdueMs;
    this.#link.timers.checkWithin(clamp(untilOverdueMs, WATCH_INTERVAL_MS, ASK_AGAIN_MS), () => this.#watch());
  }

  #decode(line: string): Message | undefined {
    const message = decode(line);
    if (!message) this.#conversation.damagedAtMs ??= monotonicMs();
    return message;
  }

  /** All input that waits is read first, as it may end in a boot banner. */
  #renewPulses(): void {
    if (this.#pulses.areRunning)
      this.#link.timers.afterInput(0, () => this.#conversation.damagedAtMs ?? this.#pulses.onRanOn());
  }

  #onMessage(message: Message): void {
    this.#heardAtMs = monotonicMs();
    if (message.kind === 'boot') this.#afterVerdict(this.#statuses.onBoot());
    else if (message.kind !== 'status') this.#onReply(message);
    // Until INFO has come, the layout of an X1's status message is unknown.
    else if (this.#settings.known || this.#model.mayNeverAnswer) {
      if (message.counts.length === 0) this.#isSetUp = false;
      this.#afterVerdict(this.#statuses.onStatus(message, this.#conversation.damagedAtMs));
    }
  }

  /** A board that has restarted may have fallen back to other settings. */
  #afterVerdict(conclusion: Conclusion): void {
    if (conclusion !== 'garbled') this.#conversation.damagedAtMs = undefined;
    if (conclusion === 'restarted' || conclusion === 'another_board') this.#forgetIfSilent();
    if (conclusion !== 'restarted') return;
    this.#isSetUp = false;
    if (this.#conversation.answers) this.#link.timers.after(BOOT_MS, () => this.#trySetUp().catch(this.#link.fail));
  }

  /** The board may have been replaced by one that never answers. Its restart has dropped the relays, so no OFF is lost. */
  #forgetIfSilent(): void {
    if (this.#conversation.answers || !this.#model.mayNeverAnswer) return;
    this.#cancelForgetting ??= this.#link.timers.after(SILENT_FOR_GOOD_MS, () => {
      if (!this.#conversation.answers) this.#link.memory.sendIntervalMs = undefined;
      this.#link.remember();
    });
  }

  #onReply(message: Message): void {
    const { lines } = this.#conversation;
    const { reading } = this.#settings;
    this.#conversation.answers = true;
    const asked = lines.offer(message);
    reportTemperature(this.#link, message);
    if (message.kind === 'relay') {
      const source = reading ? 'reading' : asked ? 'reply' : lines.idle ? 'unasked' : 'out_of_turn';
      this.#relays[message.id === 'power' ? 3 : Number(message.id) - 1]?.handle({
        kind: 'reported',
        on: message.on,
        source,
      });
    }
    if (asked || (message.kind !== 'error' && (message.kind !== 'relay' || reading))) return;
    try {
      lines.noteUnaskedReply();
    } catch (error) {
      this.#link.fail(error);
      for (const relay of this.#relays) relay.handle({ kind: 'echoed' });
    }
  }
}

function silence(): Error {
  return new ProblemError(
    'device_silent',
    'The board is silent, or is no Andino of this kind. Check its power, its jumpers, the port and the baud rate.',
  );
}
