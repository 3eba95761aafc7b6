/** One open connection to a device. It is never opened a second time. */
export interface Port {
  /** It lies across a network, which can hold bytes up for seconds and then deliver them all. */
  readonly remote: boolean;
  /** How much longer an answer that is overdue may take. */
  graceMs(): number;
  write(bytes: Uint8Array): void;
  /** Reads every `intervalMs` instead of at each byte, which is far cheaper for a stream. 0 reads at once again. */
  batchReads(intervalMs: number): void;
  close(): Promise<void>;
}

export interface PortOptions {
  baud: number;
  /** Gives up opening. */
  signal: AbortSignal;
  /** The buffer is used again after the call. */
  onData(bytes: Buffer): void;
  /** The cable was pulled, or the peer went away. The port must still be closed. */
  onLost(error: Error): void;
}
