import { monotonicMs } from '../../../common/index.ts';
import type { Bench, Simulator, SimulatorType } from '../../simulation/index.ts';
import { FrameDecoder } from '../protocol/decoder.ts';
import { encodeFrame, type Frame, FrameType, MessageId } from '../protocol/frame.ts';
import { type Load, SimulatedChip } from './chip.ts';
import { WAVEFORMS, waveformFrom } from './waveform.ts';

const STEP_MS = 5;
const SYNC_REQUEST_INTERVAL_US = 120e6;
const SYNC_STALL_US = 200_000;
const STALE_SAMPLES = 3;
const Status = { ok: 0, badLength: 2, unknownCommand: 3, hardwareFault: 5 };
const DATA_BYTES: Record<number, number> = { 5: 8, 6: 8, 7: 8, 16: 8, 32: 3, 33: 4, 48: 4 };

/** The RP2040 firmware around the chip. Shares the driver's framing code, which is tested against recorded frames. */
class SimulatedMonitor implements Simulator {
  readonly chip = new SimulatedChip();
  load: (seconds: number) => Load = () => ({ volts: 12, amperes: 1 });
  driftPpm = 0;
  /** Conversion ready and calibrated. */
  flags = 0x05;
  hung = false;
  streaming = false;
  samplesSent = 0;
  /** The monitor's clock minus its time since boot. */
  epochUs = 0;

  readonly #bench: Bench;
  readonly #decoder = new FrameDecoder({ onSample() {}, onDamage() {}, onFrame: (frame) => this.#onCommand(frame) });
  #hostMs = monotonicMs();
  #nowUs = 0;
  #accumulatedToUs = 0;
  #sequence = 0;
  #bootTextPending = true;
  /** CONFIG, ADC_CONFIG and SHUNT_CAL as the report gives them: only SET_CFG changes these. */
  #reported = [0, 0, 0];
  #stream = { reportedPeriodUs: 1000, periodUs: 1000, startUs: 0, nextTickUs: 0, readyUs: 0, statsUs: 0, produced: 0 };
  #statsSequence = 0;
  #syncRequestedUs = Number.NEGATIVE_INFINITY;
  #stalledUntilUs = 0;
  #queue: Buffer[] = [];

  constructor(bench: Bench) {
    this.#bench = bench;
    bench.timers.every(STEP_MS, () => this.step());
  }

  receive(bytes: Uint8Array): void {
    if (this.hung) return;
    this.#advance();
    if (this.#bootTextPending) this.sendEvent(MessageId.text, Buffer.from('device online'));
    this.#bootTextPending = false;
    this.#decoder.push(bytes);
  }

  animate(waveform?: string): void {
    this.load = waveformFrom(this.#bench.random, waveform);
  }

  restart(): void {
    this.#advance();
    this.chip.reset();
    Object.assign(this, { hung: false, streaming: false, epochUs: 0 });
    this.#nowUs = 0;
    this.#accumulatedToUs = 0;
    this.#sequence = 0;
    this.#bootTextPending = true;
    this.#reported = [0, 0, 0];
    this.#syncRequestedUs = Number.NEGATIVE_INFINITY;
    this.#stalledUntilUs = 0;
    this.#queue = [];
    this.#bench.send(Buffer.from('INA228 power monitor: booting\r\n'));
  }

  sendEvent(messageId: number, data?: Uint8Array): void {
    this.#bench.send(this.#numbered(FrameType.event, messageId, data));
  }

  #numbered(type: number, messageId: number, data?: Uint8Array): Buffer {
    return encodeFrame(type, this.#sequence++ & 0xff, messageId, data);
  }

  /** Sends what is due. Runs every `STEP_MS`; extra calls make the pieces smaller. */
  step(): void {
    this.#advance();
    if (!this.streaming || this.hung || this.#nowUs < this.#stalledUntilUs) return;
    if (this.#nowUs - this.#syncRequestedUs >= SYNC_REQUEST_INTERVAL_US) {
      this.#syncRequestedUs = this.#nowUs;
      this.#stalledUntilUs = this.#nowUs + SYNC_STALL_US;
      this.sendEvent(MessageId.timeSyncRequest);
      return;
    }
    this.#sendQueue(0);
    if (this.#nowUs - this.#stream.statsUs >= 1e6) this.#sendStats();
  }

  #sendQueue(keep: number): void {
    const samples = this.#queue.splice(0, Math.max(0, this.#queue.length - keep));
    this.samplesSent += samples.length;
    if (samples.length > 0)
      this.#bench.send(Buffer.concat(samples.map((data) => this.#numbered(FrameType.data, MessageId.sample, data))));
  }

  /** Runs the sampler and the chip up to now. A tick gives a sample only if a conversion has finished. */
  #advance(): void {
    const hostMs = monotonicMs();
    this.#nowUs += (hostMs - this.#hostMs) * 1000 * (1 + this.driftPpm / 1e6);
    this.#hostMs = hostMs;
    const stream = this.#stream;
    const conversionUs =
      this.#bench.firmware === 'documented' && this.chip.conversionUs <= 3156 ? 1 : this.chip.conversionUs;
    for (; this.streaming && !this.hung && stream.nextTickUs <= this.#nowUs; stream.nextTickUs += stream.periodUs) {
      const atUs = stream.nextTickUs;
      if (atUs < stream.readyUs + conversionUs) continue;
      stream.readyUs += Math.floor((atUs - stream.readyUs) / conversionUs) * conversionUs;
      stream.produced++;
      this.#queue.push(
        this.chip.sample(this.#accumulateTo(atUs), atUs + this.epochUs, atUs - stream.startUs, this.flags),
      );
    }
    this.#accumulateTo(this.#nowUs);
  }

  #accumulateTo(atUs: number): Load {
    const load = this.load(atUs / 1e6);
    this.chip.accumulate(load, Math.max(0, atUs - this.#accumulatedToUs) / 1e6);
    this.#accumulatedToUs = Math.max(atUs, this.#accumulatedToUs);
    return load;
  }

  #onCommand({ type, sequence, messageId, data }: Frame): void {
    if (type !== FrameType.command || this.hung) return;
    const { firmware } = this.#bench;
    const respond = (status: number, body: Uint8Array = Buffer.alloc(0)): void => {
      const frame = encodeFrame(FrameType.response, sequence, messageId, Buffer.from([messageId, status, ...body]));
      if (messageId === MessageId.timeSync && body.length > 0)
        frame.writeUInt8(frame.readUInt8(frame.length - 1) ^ 0x5a, frame.length - 1);
      this.#bench.send(frame);
    };
    const touchesRegister = messageId === MessageId.readRegister || messageId === MessageId.writeRegister;
    this.hung =
      (messageId === MessageId.setConfig && firmware !== 'documented') || (touchesRegister && firmware === 'may');
    if (this.hung) return;
    if (data.length < (DATA_BYTES[messageId] ?? 0)) respond(Status.badLength);
    else if (touchesRegister && this.streaming && firmware !== 'documented') respond(Status.hardwareFault);
    else {
      const body = this.#run(messageId, data);
      respond(body ? Status.ok : Status.unknownCommand, body);
      if (messageId === MessageId.getConfig || messageId === MessageId.setConfig) this.#sendConfigReport();
      if (messageId === MessageId.streamStop) this.#sendStats();
    }
  }

  /** The body of the response, or undefined for an unknown command. */
  #run(messageId: number, data: Buffer): Buffer | undefined {
    const clockUs = BigInt(Math.round(this.#nowUs + this.epochUs));
    switch (messageId) {
      case MessageId.timeSync:
        return Buffer.from(BigUint64Array.of(data.readBigUInt64LE(), clockUs, clockUs + 7n).buffer);
      case MessageId.readRegister:
        return this.#readRegister(data.readUInt8(1), [2, 3, 5][data.readUInt8(2)] ?? 2);
      case MessageId.timeAdjust:
        this.epochUs += Number(data.readBigInt64LE());
        this.#stalledUntilUs = 0;
        break;
      case MessageId.timeSet:
        this.epochUs = Number(data.readBigUInt64LE()) - this.#nowUs;
        break;
      case MessageId.setConfig:
        for (const address of [0, 1, 2, 3]) this.chip.write(address, data.readUInt16LE(2 * address));
        this.#reported = this.chip.registers.slice(0, 3);
        break;
      case MessageId.writeRegister:
        this.chip.write(data.readUInt8(1), data.readUInt16LE(2));
        break;
      case MessageId.streamStart:
        this.#startStream(Math.max(100, data.readUInt16LE()));
        break;
      case MessageId.streamStop:
        // The samples left in the queue are sent at the start of the next stream.
        if (this.streaming) this.#sendQueue(STALE_SAMPLES);
        this.streaming = false;
        break;
      default:
        if (messageId !== MessageId.ping && messageId !== MessageId.getConfig) return undefined;
    }
    return Buffer.alloc(0);
  }

  #readRegister(address: number, bytes: number): Buffer {
    const value = Buffer.alloc(bytes);
    value.writeUIntLE(this.chip.read(address, this.load(this.#nowUs / 1e6)) % 2 ** (8 * bytes), 0, bytes);
    // The recorded firmware sends 16-bit values with their bytes swapped.
    return Buffer.from([address, ...(bytes === 2 && this.#bench.firmware !== 'july' ? value.reverse() : value)]);
  }

  #startStream(reportedPeriodUs: number): void {
    const periodUs = this.streaming ? this.#stream.periodUs : reportedPeriodUs;
    const startUs = Math.floor(this.#nowUs);
    this.#stream = {
      reportedPeriodUs,
      periodUs,
      startUs,
      nextTickUs: startUs + periodUs,
      readyUs: startUs,
      statsUs: startUs,
      produced: 0,
    };
    this.streaming = true;
  }

  #sendConfigReport(): void {
    const [config = 0, adcConfig = 0, shuntCal = 0] = this.#reported;
    const data = Buffer.alloc(16);
    data.set([1, Number(this.streaming) | 2 | (config & 0x10 ? 4 : 0)]);
    data.writeUInt32LE(6676, 2);
    for (const [index, word] of [shuntCal, config, adcConfig, this.#stream.reportedPeriodUs, 0x0f].entries())
      data.writeUInt16LE(word, 6 + 2 * index);
    this.sendEvent(MessageId.configReport, data);
  }

  #sendStats(): void {
    const data = Buffer.alloc(31);
    data.writeUInt16LE(this.#statsSequence++ & 0xffff, 0);
    data.writeUInt32LE(this.#stream.produced >>> 0, 2);
    data.writeUInt16LE(Math.min(0xffff, Math.round((this.#nowUs - this.#stream.statsUs) / 1000)) & 0xffff, 29);
    this.#stream.statsUs = this.#nowUs;
    this.sendEvent(MessageId.stats, data);
  }
}

export const ina228Simulator: SimulatorType = {
  firmwares: {
    july: 'the July 2026 build: serves reg_write, and hangs on set_cfg',
    may: 'the May 2026 build: hangs on both',
    documented: 'the specification: serves both, and keeps up with any sample period until it is told to average',
  },
  waveforms: WAVEFORMS,
  create: (bench) => new SimulatedMonitor(bench),
  demo: {
    name: 'bench',
    // Three conversions of 280 µs fit into the sample period of 1 ms.
    config: {
      register_access: 'reg_write',
      settings: { bus_conversion_us: 280, shunt_conversion_us: 280, temperature_conversion_us: 280 },
    },
    commands: [{ does: 'Change the averaging', topic: 'config/set', payload: '{"averaging":16}' }],
  },
};
