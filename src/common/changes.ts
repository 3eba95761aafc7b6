/** Calls `onChange` once for all the changes that are announced together. */
export class Changes {
  readonly #onChange: () => void;
  #due = false;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  announce(): void {
    if (this.#due) return;
    this.#due = true;
    queueMicrotask(() => {
      this.#due = false;
      this.#onChange();
    });
  }
}
