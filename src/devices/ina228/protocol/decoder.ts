import { crc16, type Frame, FrameType, MAX_LENGTH, MessageId, Offset, OVERHEAD, START, VERSION } from './frame.ts';
import { SAMPLE_BYTES } from './sample.ts';

const CAPACITY = 2 * (MAX_LENGTH + OVERHEAD);
const TIME_SYNC_RESPONSE_LENGTH = 27;
const LONGEST_COMMAND_LENGTH = 9;

interface FrameSink {
  /** The sample's bytes begin at `at`, and are good only during the call: this path allocates nothing. */
  onSample(view: DataView, at: number, sequence: number): void;
  onFrame(frame: Frame): void;
  /** Once for each unbroken run of bytes that belong to no frame. */
  onDamage(): void;
}

/** Finds frames in a stream of bytes. After damage the scan moves on by one byte, so only that frame is lost. */
export class FrameDecoder {
  readonly #sink: FrameSink;
  readonly #bytes = new Uint8Array(CAPACITY);
  readonly #view = new DataView(this.#bytes.buffer);
  #filled = 0;
  #inDamage = false;
  /** The offset at which the last frame ends, if that frame was accepted without a CRC. */
  #uncheckedEnd = 0;

  constructor(sink: FrameSink) {
    this.#sink = sink;
  }

  push(chunk: Uint8Array): void {
    for (let taken = 0; taken < chunk.length; ) {
      const length = Math.min(chunk.length - taken, CAPACITY - this.#filled);
      this.#bytes.set(length === chunk.length ? chunk : chunk.subarray(taken, taken + length), this.#filled);
      this.#filled += length;
      taken += length;
      this.#scan(0);
    }
  }

  /** Drops an unfinished text or alert frame, whose length may be damaged and hide the responses behind it. */
  abandonLongFrame(): void {
    const messageId = this.#bytes[Offset.messageId];
    if (this.#filled > Offset.messageId && (messageId === MessageId.text || messageId === MessageId.alert))
      this.#scan(this.#skip(0));
  }

  #scan(from: number): void {
    const bytes = this.#bytes;
    const view = this.#view;
    const filled = this.#filled;
    let at = from;
    while (at + Offset.data <= filled) {
      const type = bytes[at + Offset.type] as number;
      const messageId = bytes[at + Offset.messageId] as number;
      const length = view.getUint16(at + Offset.length, true);
      const startsHere = bytes[at] === START[0] && bytes[at + 1] === START[1] && bytes[at + Offset.version] === VERSION;
      if (!startsHere || !lengthFits(type, messageId, length)) {
        at = this.#skip(at);
        continue;
      }
      const end = at + length + OVERHEAD;
      if (end > filled) break;

      // The firmware patches a time into this response after it has worked out the CRC.
      const unchecked = length === TIME_SYNC_RESPONSE_LENGTH && type === FrameType.response;
      if (!unchecked && crc16(bytes, at + Offset.version, end - 2) !== view.getUint16(end - 2, true)) {
        at = this.#skip(at);
        continue;
      }
      this.#inDamage = false;
      const sequence = bytes[at + Offset.sequence] as number;
      if (type === FrameType.data) this.#sink.onSample(view, at + Offset.data, sequence);
      else
        this.#sink.onFrame({ type, sequence, messageId, data: Buffer.from(bytes.subarray(at + Offset.data, end - 2)) });
      // If an unchecked frame has lost bytes, the next one begins inside it.
      this.#uncheckedEnd = unchecked ? end : 0;
      at = unchecked ? at + Offset.data : end;
    }
    bytes.copyWithin(0, at, filled);
    this.#filled = filled - at;
    this.#uncheckedEnd = Math.max(0, this.#uncheckedEnd - at);
  }

  #skip(at: number): number {
    if (!this.#inDamage && at >= this.#uncheckedEnd) {
      this.#inDamage = true;
      this.#sink.onDamage();
    }
    return at + 1;
  }
}

/** A damaged length is refused at once. Waiting for so many bytes would hold up every frame behind it. */
function lengthFits(type: number, messageId: number, length: number): boolean {
  switch (type) {
    case FrameType.data:
      return messageId === MessageId.sample && length === 1 + SAMPLE_BYTES;
    case FrameType.response:
      if (messageId === MessageId.readRegister) return length >= 3 && length <= 9;
      return length === 3 || (messageId === MessageId.timeSync && length === TIME_SYNC_RESPONSE_LENGTH);
    case FrameType.event:
      return eventLengthFits(messageId, length);
    case FrameType.command:
      return length >= 1 && length <= LONGEST_COMMAND_LENGTH;
    default:
      return false;
  }
}

function eventLengthFits(messageId: number, length: number): boolean {
  switch (messageId) {
    case MessageId.configReport:
      return length === 17;
    case MessageId.stats:
      return length === 32;
    case MessageId.timeSyncRequest:
      return length === 1;
    default:
      return (messageId === MessageId.text || messageId === MessageId.alert) && length >= 1 && length <= MAX_LENGTH;
  }
}
