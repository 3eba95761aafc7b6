import { gunzipSync, gzipSync } from 'node:zlib';
import { isRecord, tryJson } from '../common/index.ts';
import { fromFormat2, type State2 } from './format-2.ts';
import { FORMAT, type State } from './state.ts';

// A state file has two slots of equal size, written in turn and in place. So a torn write damages only the older
// slot, and the file system has next to nothing to record. A slot is gzip, whose CRC shows damage, padded with zeros.

const BLOCK_BYTES = 4096;
const LEAST_SLOT_BYTES = 4 * BLOCK_BYTES;
const LARGEST_STATE_BYTES = 64 * 2 ** 20;

export interface Snapshot {
  /** Counts the writes, to tell which snapshot is newer. */
  sequence: number;
  state: State;
}

/** Pads the slot to whole blocks with at least one zero, because gzip stops reading at a zero. */
export function encodeSlot(sequence: number, stateJson: string): Buffer {
  const text = `{"format":${FORMAT},"sequence":${sequence},"state":${stateJson}}\n`;
  const packed = gzipSync(text, { windowBits: 13, memLevel: 5, chunkSize: BLOCK_BYTES });
  return Buffer.concat([packed], BLOCK_BYTES * Math.ceil((packed.length + 1) / BLOCK_BYTES));
}

/** The bytes of a new state file, with `slot` as its first slot and room to grow. */
export function newSlotFile(slot: Buffer): Buffer {
  return Buffer.concat([slot], 2 * Math.max(LEAST_SLOT_BYTES, 2 * slot.length));
}

/** The newer of the good slots, and which one it is. */
export function readSlots(file: Buffer): (Snapshot & { slot: number }) | undefined {
  const slotBytes = file.length / 2;
  const good = [0, 1].flatMap((slot) => {
    const snapshot = decodeSlot(file.subarray(slot * slotBytes, (slot + 1) * slotBytes));
    return snapshot ? [{ ...snapshot, slot }] : [];
  });
  return good.sort((a, b) => b.sequence - a.sequence)[0];
}

function decodeSlot(bytes: Buffer): Snapshot | undefined {
  try {
    const content = tryJson(gunzipSync(bytes, { maxOutputLength: LARGEST_STATE_BYTES }).toString());
    if (!isRecord(content) || (content.format !== FORMAT && content.format !== 2)) return undefined;
    const state = content.format === 2 ? fromFormat2(content.state as State2) : (content.state as State);
    return { sequence: content.sequence as number, state };
  } catch {
    return undefined;
  }
}
