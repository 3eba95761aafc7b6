import type { Registers } from './registers.ts';

export const CHIP_ADDRESS = 0x40;
export const ALL_CHANNELS = 0x000f;

const STATUS_WORDS = ['OK', 'bad CRC', 'bad length', 'unknown command', 'bad parameter', 'hardware fault'];
export const Status = { ok: 0, badCrc: 1 } as const;

export function describeStatus(status: number): string {
  return STATUS_WORDS[status] ?? `status ${status}`;
}

export function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(2 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt16LE(value, 2 * index);
  return bytes;
}

export function microseconds(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(BigInt(Math.round(value)));
  return bytes;
}

export interface ConfigReport {
  streaming: boolean;
  narrowRange: boolean;
  /** The current LSB at boot, whatever has been written since. */
  currentLsbA: number;
  /** Undefined until the first SET_CFG: the firmware reports zeros, and writing those back shuts the converter down. */
  registers: Omit<Registers, 'tempco'> | undefined;
}

export function decodeConfigReport(data: Buffer): ConfigReport {
  const flags = data.readUInt8(1);
  const registers = { shuntCal: data.readUInt16LE(6), config: data.readUInt16LE(8), adcConfig: data.readUInt16LE(10) };
  return {
    streaming: (flags & 1) !== 0,
    narrowRange: (flags & 4) !== 0,
    currentLsbA: data.readUInt32LE(2) * 1e-9,
    registers: registers.shuntCal === 0 && registers.adcConfig === 0 ? undefined : registers,
  };
}

export function decodeStats(data: Buffer): Record<string, number> {
  const counts = ['produced', 'dropped', 'not_ready', 'duplicate', 'missed_tick', 'queue_full'];
  return {
    ...Object.fromEntries(counts.map((name, index) => [name, data.readUInt32LE(2 + 4 * index)])),
    queue_depth: data.readUInt16LE(26),
    window_ms: data.readUInt16LE(29),
  };
}

/** T1 as the host sent it, and T2 and T3, when the monitor received the command and sent its response. */
export function decodeSyncTimes(body: Buffer): [number, number, number] | undefined {
  const at = (offset: number): number => Number(body.readBigUInt64LE(offset));
  return body.length === 24 ? [at(0), at(8), at(16)] : undefined;
}
