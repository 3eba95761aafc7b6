import { ExplainedError, monotonicMs } from '../../common/index.ts';
import type { Command, Driver, Link } from '../contract/index.ts';
import { LONGEST_REPORT, readMessages } from '../text/index.ts';
import { Channels } from './channels.ts';
import { Conversation } from './conversation.ts';
import { CHANNELS, type S0Memory, type S0Options } from './description.ts';
import { Ping } from './ping.ts';
import { decode, type Message, setColorCommand } from './protocol.ts';

/** A board that resets when its port opens ignores commands for about 2 s; a try takes half a second. */
const TRIES_AT_START = 8;
const WATCH_INTERVAL_MS = 6000;
const SILENCE_BEFORE_PING_MS = 9000;

export class S0Driver implements Driver {
  readonly receive: Driver['receive'];

  readonly #link: Link<S0Options, S0Memory>;
  readonly #conversation: Conversation;
  readonly #channels: Channels;
  readonly #ping: Ping;
  #channelIds: string[] = [];
  #hasDocumentedCommands = false;
  #identified = false;
  #heardAtMs = monotonicMs();

  constructor(link: Link<S0Options, S0Memory>) {
    this.#link = link;
    this.#conversation = new Conversation(link);
    this.#channels = new Channels(link, this.#conversation);
    this.#ping = new Ping(link.timers, this.#conversation);
    this.receive = readMessages(link, decode, (message) => this.#onMessage(message), LONGEST_REPORT);
  }

  async start(): Promise<void> {
    await this.#conversation.require('ping', 'ok', TRIES_AT_START);
    await this.#identify();
    await this.reconfigure();
    this.#link.timers.after(WATCH_INTERVAL_MS, () => this.#watch());
  }

  async reconfigure(): Promise<void> {
    const { memory, config, problems } = this.#link;
    const countsNothing = !memory.hasChannels && Object.keys(config.counters).length > 0;
    const message =
      'This firmware has no command that reads a counter, so no meter is counted. Flash the published firmware, or remove counters from the config.';
    problems.set('counters', countsNothing ? { code: 'nothing_counts', message } : undefined);
    await this.#channels.setUp(this.#channelIds);
  }

  async execute(command: Command): Promise<object | undefined> {
    if (command.kind === 'action' && command.id === 'ping') return this.#ping.run();
    if (command.kind === 'settings') {
      await this.#channels.change(command.changes);
    } else if (command.kind === 'color') {
      await this.#conversation.require(setColorCommand(command.color), 'ok');
    } else if (command.kind === 'action' && command.id === 'factory_reset') {
      await this.#factoryReset();
    } else if (command.kind === 'action') {
      if (!this.#hasDocumentedCommands) throw new ExplainedError('This firmware has no user commands.');
      await this.#conversation.orderOnce(`i ${command.argument}`);
      await this.#readColor();
    }
    return undefined;
  }

  /** A board may have either dialect or both, so each harmless question is asked. */
  async #identify(): Promise<void> {
    const conversation = this.#conversation;
    const info = await conversation.ask('info', 'info');
    const version = (await conversation.ask('version', 'version')) ?? (await conversation.ask('v', 'version'));
    const color = await conversation.ask('cr', 'color');
    this.#channelIds = CHANNELS.slice(0, info?.channels ?? 0);
    this.#hasDocumentedCommands = version !== undefined || color !== undefined;
    Object.assign(this.#link.memory, { hasChannels: info !== undefined, hasColor: color !== undefined });
    this.#link.remember();
    this.#identified = true;

    const firmware = version ?? info;
    if (firmware) this.#link.report({ kind: 'firmware', version: firmware.version });
    if (color) this.#link.report({ kind: 'light', id: '1', color: color.color });
  }

  async #factoryReset(): Promise<void> {
    if (this.#channelIds.length > 0) {
      await this.#conversation.orderOnce('reset factory');
      this.#channels.counts.reportFactoryReset();
      await this.#channels.setUp(this.#channelIds);
    } else {
      await this.#conversation.orderOnce('f');
    }
    await this.#readColor();
  }

  async #readColor(): Promise<void> {
    const reply = this.#link.memory.hasColor ? await this.#conversation.ask('cr', 'color') : undefined;
    if (reply) this.#link.report({ kind: 'light', id: '1', color: reply.color });
  }

  #onMessage(message: Message): void {
    // A board that only ever boots prints text too.
    if (message.kind === 'debug') return;
    this.#heardAtMs = monotonicMs();
    const { lines } = this.#conversation;
    if (message.kind !== 'pulse') {
      if (!lines.offer(message) && message.kind === 'error' && this.#identified) lines.noteUnaskedReply();
    } else if (this.#identified) {
      // Ignoring a pulse before set-up loses nothing: set-up reads every count.
      this.#channels.onPulse(message.channel, message.count);
      this.#ping.onPulse();
    }
  }

  /** Pings only a silent board: pulses show that it is alive, and each is a safe moment for the checks that are due. */
  #watch(): void {
    const again = (): unknown => this.#link.timers.checkWithin(WATCH_INTERVAL_MS, () => this.#watch());
    this.#channels.markQuietOnesDue();
    if (this.#channels.counts.unconfirmed) this.#channels.checkDue();
    if (monotonicMs() - this.#heardAtMs < SILENCE_BEFORE_PING_MS) {
      again();
      return;
    }
    this.#channels.checkDue();
    this.#conversation.require('ping', 'ok').then(again, this.#link.fail);
  }
}
