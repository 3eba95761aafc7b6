import { AFTER_THE_WRITE_MS, atMost, monotonicMs, sameFields } from '../../common/index.ts';
import type { StoredRelay } from '../../storage/index.ts';
import type { Context } from '../context.ts';

/** A card that hangs holds an ON, or the result of an OFF, up for no longer than this. */
export const LONGEST_SAVE_MS = 1000;

/** What is known of one relay, and what it was last told. Only this class writes the relay's stored state. */
export class RelayState {
  /** The published state. Null if it is unknown, even when an older `on` is stored. */
  shown: boolean | null = null;
  /** The present connection has published a state. */
  isFresh = false;
  /** When the last line for this relay was written, on a command or for an OFF. */
  sentAtMs = Number.NEGATIVE_INFINITY;
  readonly #id: string;
  readonly #context: Context;
  readonly #onChange: () => void;
  #saved: StoredRelay;
  #offSinceMs: number | undefined;

  constructor(id: string, context: Context, onChange: () => void) {
    this.#id = id;
    this.#context = context;
    this.#onChange = onChange;
    this.#saved = this.stored;
  }

  get stored(): Readonly<StoredRelay> {
    return this.#context.stored.relays[this.#id] ?? { on: null, latched: false };
  }

  /** For how long the board has shown the relay to be off. A remembered OFF does not count. */
  get offForMs(): number {
    return monotonicMs() - (this.#offSinceMs ?? monotonicMs());
  }

  /** A change that is undone within `saveInMs` costs no write. */
  change(change: Partial<StoredRelay>, saveInMs = AFTER_THE_WRITE_MS): void {
    const next = { ...this.stored, ...change };
    if (sameFields(next, this.stored)) return;
    this.#context.stored.relays[this.#id] = next;
    // Not at once: the driver may still be in the call that has reported the relay.
    queueMicrotask(this.#onChange);
    setTimeout(() => sameFields(this.#saved, this.stored) || this.save(), saveInMs);
  }

  save(): Promise<void> {
    this.#saved = this.stored;
    return atMost(LONGEST_SAVE_MS, this.#context.store.saveNow());
  }

  /** Shows what the board itself has said. */
  onReading(on: boolean | null): void {
    this.#offSinceMs = on === false ? (this.#offSinceMs ?? monotonicMs()) : undefined;
    this.show(on);
  }

  show(on: boolean | null): void {
    if (on === this.shown && this.isFresh) return;
    this.shown = on;
    this.isFresh = true;
    this.#context.emit({ kind: 'relay', id: this.#id, on });
  }
}
