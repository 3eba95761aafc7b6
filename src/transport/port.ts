/** One open connection to a device. A closed port is never reopened. */
export interface Port {
  /** The device is reached over a network, which can delay bytes for seconds and then deliver them all. */
  readonly remote: boolean;
  /** How much longer an answer that is overdue may take. */
  graceMs(): number;
  write(bytes: Uint8Array): void;
  /** Reads every `intervalMs` instead of at each byte, which is far cheaper for a stream. 0 reads at once again. */
  batchReads(intervalMs: number): void;
  /** DTR stays raised unless `dropsDtr` is set. A board with auto-reset restarts when the next open raises it again. */
  close(dropsDtr?: boolean): Promise<void>;
}

export interface PortOptions {
  baud: number;
  /** Aborts the attempt to open the port. */
  signal: AbortSignal;
  /** `bytes` is valid only during the call, because its buffer is reused. */
  onData(bytes: Buffer): void;
  /** The cable was pulled, or the peer went away. The port must still be closed. */
  onLost(error: Error): void;
}
