import { statfsSync } from 'node:fs';
import { type Logger, messageOf, monotonicMs, type OwnProblems } from '../common/index.ts';
import { lockFolder } from './lock.ts';
import { RecordStore } from './record-store.ts';
import type { State } from './state.ts';
import { StateFiles } from './state-files.ts';

const RETRY_MS = 2000;
/** With less free space than this, the history cannot write its next file. */
const LEAST_FREE_BYTES = 32 * 1024;

/** Called before each write, to put values into the state. The returned callback gets whether they were written. */
type CommitHook = () => (written: boolean) => void;

/** Holds the state in memory, and decides when it is written. */
export class StateStore {
  readonly state: State;
  readonly recordFiles: RecordStore;
  commitIntervalS: number;
  /** Why the last write failed. */
  error: string | null = null;
  onCommit: CommitHook | undefined;

  readonly #folder: string;
  readonly #files: StateFiles;
  readonly #problems: OwnProblems;
  readonly #unlock: () => void;
  #onDisk: string | undefined;
  #writtenAtMs = Number.NEGATIVE_INFINITY;
  #timer: NodeJS.Timeout | undefined;
  #roomTimer: NodeJS.Timeout | undefined;
  #current: Promise<unknown> = Promise.resolve();
  #next: Promise<boolean> | undefined;
  #closed = false;

  constructor(folder: string, commitIntervalS: number, log: Logger, problems: OwnProblems) {
    this.#folder = folder;
    this.commitIntervalS = commitIntervalS;
    this.#problems = problems;
    this.#unlock = lockFolder(folder, log);
    try {
      this.#files = new StateFiles(folder, log);
    } catch (error) {
      this.#unlock();
      throw error;
    }
    this.state = this.#files.loaded.state;
    this.recordFiles = new RecordStore(folder, problems);
    if (this.#files.loaded.safe) this.#onDisk = JSON.stringify(this.state);
    else void this.saveNow();
  }

  /** Schedules a write for one commit interval after the last write, or at once if that time has passed. */
  saveSoon(): void {
    this.#saveIn(this.#writtenAtMs + this.commitIntervalS * 1000 - monotonicMs());
  }

  /** Writes the current state, and resolves to whether it reached the disk. Calls during a write share the next one. */
  saveNow(): Promise<boolean> {
    if (this.#closed) return Promise.resolve(false);
    this.#next ??= this.#current.then(() => {
      this.#next = undefined;
      return this.#commit();
    });
    this.#current = this.#next;
    return this.#next;
  }

  async close(): Promise<void> {
    const saved = this.saveNow();
    this.#closed = true;
    await saved;
    await this.recordFiles.close();
    clearTimeout(this.#roomTimer);
    this.#unlock();
  }

  #saveIn(delayMs: number): void {
    if (!this.#closed) this.#timer ??= setTimeout(() => void this.saveNow(), Math.max(0, delayMs));
  }

  async #commit(): Promise<boolean> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const afterWrite = this.onCommit?.();
    const json = JSON.stringify(this.state);
    const written = json === this.#onDisk || (await this.#write(json));
    afterWrite?.(written);
    return written;
  }

  async #write(json: string): Promise<boolean> {
    this.#writtenAtMs = monotonicMs();
    this.#onDisk = undefined;
    try {
      await this.#files.write(json);
    } catch (error) {
      this.error =
        `Cannot write the state to ${this.#folder} (${messageOf(error)}). Totals wait, and are all counted once the ` +
        'disk has room and is writable. Free some space; a card that has turned read-only needs replacing.';
      this.#problems.set('state', { code: 'storage_failed', message: this.error });
      this.#saveIn(RETRY_MS);
      return false;
    }
    this.#onDisk = json;
    this.error = null;
    this.#problems.set('state', undefined);
    this.#checkRoom();
    return true;
  }

  /** The state is written in place, so a full disk does not show as a failed write. */
  #checkRoom(): void {
    clearTimeout(this.#roomTimer);
    const full = isFull(this.#folder);
    const message = `The disk of ${this.#folder} is full. Totals are still saved, but the record and the history are not. Free some space.`;
    this.#problems.set('room', full ? { code: 'disk_full', message } : undefined);
    if (full) this.#roomTimer = setTimeout(() => this.#checkRoom(), RETRY_MS).unref();
  }
}

function isFull(folder: string): boolean {
  try {
    const { blocks, bavail, bsize } = statfsSync(folder);
    return blocks > 0 && bavail * bsize < LEAST_FREE_BYTES;
  } catch {
    return false; // some file systems do not say
  }
}
