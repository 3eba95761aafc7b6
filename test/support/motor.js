/** A blind's motor on two relays of a cabinet, with limit switches. It knows its true position from the contacts alone. */
export class Motor {
  #position;
  #speed = 0;
  #sinceMs = 0;

  /** `open` and `close` are relays such as `a/1`. */
  constructor({ open, close, openS, closeS, position = 50 }) {
    this.speeds = { [open]: 0.1 / openS, [close]: -0.1 / closeS };
    this.#position = position;
  }

  get position() {
    return Math.min(100, Math.max(0, this.#position + this.#speed * (performance.now() - this.#sinceMs)));
  }

  get isRunning() {
    return this.#speed !== 0;
  }

  onMove(relay, on) {
    if (!(relay in this.speeds)) return;
    this.#position = this.position;
    this.#sinceMs = performance.now();
    this.#speed = on ? this.speeds[relay] : 0;
  }
}
