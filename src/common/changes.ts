/**
 * The one way to say that something on show has changed: a problem, a device's points, the broker. Whoever shows it
 * looks again. Changes that come together are told once.
 */
export class Changes {
  readonly #watchers: (() => void)[] = [];
  #due = false;

  watch(watcher: () => void): void {
    this.#watchers.push(watcher);
  }

  announce(): void {
    if (this.#due) return;
    this.#due = true;
    queueMicrotask(() => {
      this.#due = false;
      for (const watcher of this.#watchers) watcher();
    });
  }
}
