import { ExplainedError, hex, messageOf, monotonicMs, significant } from '../../common/index.ts';
import type { Command, Driver, Link, Settings } from '../contract/index.ts';
import { Chip, hangError } from './chip.ts';
import { Clock } from './clock.ts';
import { type Ina228Memory, type Ina228Options, STREAM_DEFAULTS, type StreamSettings } from './description.ts';
import { FrameDecoder } from './protocol/decoder.ts';
import { type Frame, FrameType, MessageId } from './protocol/frame.ts';
import { decodeStats } from './protocol/messages.ts';
import { REGISTERS, type RegisterName, type Registers } from './protocol/registers.ts';
import { NoResponseError, Requests } from './requests.ts';
import { Streaming } from './streaming.ts';

const TICK_MS = 1000;
/** While it streams the monitor sends STATS each second, however slow its converter is. */
const SILENCE_MS = 2500;
/** A board that resets when its port opens ignores commands for about 2 s. */
const TRIES_AT_START = 8;

export class Ina228Driver implements Driver {
  readonly #link: Link<Ina228Options, Ina228Memory>;
  readonly #decoder: FrameDecoder;
  readonly #requests: Requests;
  readonly #clock: Clock;
  readonly #chip: Chip;
  readonly #streaming: Streaming;
  #heardSinceTick = false;
  #heardAtMs = monotonicMs();
  #clockIsSet = false;
  /** Set-up, a command or a check is under way, so the stream may be stopped on purpose. */
  #busy: Promise<unknown> | undefined;

  constructor(link: Link<Ina228Options, Ina228Memory>) {
    this.#link = link;
    this.#requests = new Requests(link, () => this.#decoder.abandonLongFrame());
    this.#clock = new Clock(link, this.#requests);
    this.#chip = new Chip(link, this.#requests);
    this.#streaming = new Streaming(link, this.#requests, this.#chip);
    this.#decoder = new FrameDecoder({
      onSample: (view, at, sequence) => {
        this.#heardSinceTick = true;
        this.#streaming.current?.onSample(view, at, sequence);
      },
      onFrame: (frame) => this.#onFrame(frame),
      onDamage: () => link.addToFigure('bad_frames'),
    });
    link.addToFigure('bad_samples', 0);
  }

  receive(bytes: Buffer): void {
    this.#decoder.push(bytes);
  }

  async start(): Promise<void> {
    const { memory } = this.#link;
    await this.#requests.send(MessageId.ping, undefined, TRIES_AT_START).catch((error) => {
      throw error instanceof NoResponseError && memory.hungBy ? hangError(memory.hungBy) : error;
    });
    // The vendor's client leaves the monitor streaming.
    await this.#streaming.stop();
    await this.#clock.set();
    this.#clockIsSet = true;
    await this.#chip.learn(await this.#requests.configReport());
    await this.#applyWanted();
    this.#link.timers.afterInput(TICK_MS, () => this.#tick());
  }

  async execute(command: Command): Promise<object | undefined> {
    if (command.kind === 'action' && command.id === 'stream_samples') {
      return void this.#streaming.leaseSamples(Number(command.argument));
    }
    await this.#busy?.catch(() => {});
    if (command.kind === 'settings') return this.#whileBusy(() => this.#change(command.changes));
    if (command.kind === 'action') return this.#whileBusy(() => this.#readRegister(command.argument as RegisterName));
    return undefined;
  }

  async reconfigure(): Promise<void> {
    await this.#busy?.catch(() => {});
    await this.#whileBusy(() => this.#applyWanted());
  }

  async stop(): Promise<void> {
    this.#streaming.end();
    await this.#requests.send(MessageId.streamStop);
  }

  #whileBusy<Result>(work: () => Promise<Result>): Promise<Result> {
    const busy = work().finally(() => {
      this.#busy = undefined;
    });
    this.#busy = busy;
    return busy;
  }

  #applyWanted(): Promise<void> {
    const wanted = this.#link.wanted();
    return this.#apply({ ...STREAM_DEFAULTS, ...wanted }, this.#planOrWarn(wanted));
  }

  #planOrWarn(wanted: Settings): Registers | undefined {
    try {
      const registers = this.#chip.plan(wanted);
      this.#link.problems.set('settings', undefined);
      return registers;
    } catch (error) {
      const message = `The chip settings are not applied: ${messageOf(error)}`;
      this.#link.problems.set('settings', { code: 'setting_not_applied', message });
      return undefined;
    }
  }

  async #change(changes: Settings): Promise<undefined> {
    const registers = this.#chip.plan(changes);
    // A half-applied change leaves the stream and the chip in an unknown state. A new connection sets both up again.
    await this.#apply(changes, registers).catch((error) => {
      this.#link.fail(error);
      throw error;
    });
    if (registers) this.#link.problems.set('settings', undefined);
  }

  async #apply(settings: Settings, registers: Registers | undefined): Promise<void> {
    const streaming = this.#streaming;
    if (registers) {
      if (this.#chip.changesCalibration(registers)) await streaming.stopWithTotalsBooked();
      else if (streaming.current) await streaming.stop();
      await this.#chip.write(registers);
    }
    const streamSettings = Object.entries(settings).filter(([key]) => key in STREAM_DEFAULTS);
    await streaming.apply({ ...streaming.settings, ...Object.fromEntries(streamSettings) } as StreamSettings);
    const asked = { ...this.#link.wanted(), ...settings };
    const { amperes, setBy } = this.#chip.limits.chip;
    if (setBy !== 'calibration' && ('max_current_a' in settings || 'shunt_range_mv' in settings))
      this.#link.log.warn(
        `With this shunt and shunt_range_mv, the monitor measures up to ${significant(amperes, 3)} A, which is less than max_current_a.`,
      );
    this.#link.report({ kind: 'settings', inForce: { ...streaming.settings, ...this.#chip.settingsInForce(asked) } });
  }

  async #readRegister(register: RegisterName): Promise<object> {
    this.#chip.checkMayRead();
    try {
      await this.#streaming.stop();
      const value = await this.#chip.read(register);
      return { register, value, hex: hex(value, 2 * REGISTERS[register][1]).toUpperCase() };
    } finally {
      await this.#streaming.apply(this.#streaming.settings).catch(this.#link.fail);
    }
  }

  #onFrame(frame: Frame): void {
    // A command frame is the driver's own, sent back by a port that echoes.
    if (frame.type === FrameType.command) return;
    this.#requests.onFrame(frame);
    if (frame.type !== FrameType.event) return;
    this.#heardSinceTick = true;
    this.#streaming.current?.onEvent(frame.sequence);
    const { messageId, data } = frame;
    if (messageId === MessageId.stats) this.#link.report({ kind: 'statistics', values: decodeStats(data) });
    if (messageId === MessageId.text)
      this.#link.report({ kind: 'event', type: 'text', details: { text: data.toString() } });
    if (messageId === MessageId.alert)
      this.#link.report({ kind: 'event', type: 'alert', details: { data: data.toString('hex') } });
    // A text event may be the boot message, and a sync detects the restart.
    if (this.#clockIsSet && (messageId === MessageId.timeSyncRequest || messageId === MessageId.text))
      this.#syncClock();
  }

  #syncClock(): void {
    this.#clock.sync().then((ranOn) => ranOn || this.#link.fail(restarted()), this.#link.fail);
  }

  #tick(): void {
    this.#link.timers.checkWithin(TICK_MS, () => this.#tick());
    this.#streaming.current?.tick();
    if (this.#heardSinceTick) this.#heardAtMs = monotonicMs();
    this.#heardSinceTick = false;
    if (this.#busy) return;
    if (monotonicMs() - this.#heardAtMs > SILENCE_MS) this.#whileBusy(() => this.#checkAlive()).catch(this.#link.fail);
    else if (this.#clock.needsSync) this.#syncClock();
  }

  async #checkAlive(): Promise<void> {
    const { streaming } = await this.#requests.configReport();
    if (this.#streaming.current && !streaming) throw restarted();
  }
}

function restarted(): Error {
  return new ExplainedError('The monitor has restarted, and is set up again.');
}
