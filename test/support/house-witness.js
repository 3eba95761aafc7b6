import { Motor } from './motor.js';

const [OPEN_S, CLOSE_S] = [8, 7];
const BURST_L = 40;
/** A full run and the lag of the board's timer. */
const LONGEST_RUN_MS = 1100 * OPEN_S + 2500;
/** A press can wait in a stalled cable, and then for two reports. */
const LONGEST_PRESS_MS = 7000;
/** A restart with a damaged banner shows only in the reports that follow. */
const NOTICE_MS = 3500;

/** Device `c` of the relays' model. Its leak switches `b/2` off. */
export const HOUSE = {
  covers: { blind: { open_relay: 1, close_relay: 2, open_s: OPEN_S, close_s: CLOSE_S } },
  inputs: { 2: { on_press: 'c/cover/blind/set STEP' } },
  counters: { 1: { unit: 'L', pulses_per_unit: 1, burst_after: BURST_L, on_leak: 'b/relay/2/set OFF' } },
};

/** What the cover, the wall button and the leak alarm may do. It knows the motor, the finger and the water. */
export class HouseWitness {
  motor = new Motor({ open: 'c/1', close: 'c/2', openS: OPEN_S, closeS: CLOSE_S });
  /** A line that switches on may wait in a stalled cable. */
  mayRunLate = false;
  restartedAtMs = -Infinity;
  #cabinet;
  #fault;
  #mayStartUntilMs = 0;
  #lastMove = { atMs: -Infinity };
  #askedAtMs = 0;
  #pressesAtMs = [];
  #lastPressAtMs = -Infinity;
  #flow = { litres: 0, atMs: 0 };
  #hadBurst = false;
  #eventsSeen = 0;

  constructor(cabinet, fault) {
    this.#cabinet = cabinet;
    this.#fault = fault;
  }

  get hasAlarm() {
    return this.#cabinet.problems.includes('continuous_flow');
  }

  /** A press may still take the place of a later command. */
  get isPressed() {
    return this.#lastPressAtMs > performance.now() - 20_000 - LONGEST_PRESS_MS;
  }

  /** A command may wait for 10 s, and a position may need a run to the end first. */
  onCommand(payload) {
    this.#askedAtMs = performance.now();
    this.#mayStartUntilMs = this.#askedAtMs + (payload === 'STOP' ? 5 : 20_000 + LONGEST_RUN_MS);
  }

  press() {
    this.#lastPressAtMs = performance.now();
    this.#pressesAtMs.push(this.#lastPressAtMs);
    this.#cabinet.wires.c.board.pulse(2);
  }

  drip() {
    const nowMs = performance.now();
    // The gateway sees a pause only to within a few reports.
    this.#flow = { litres: 1 + (nowMs - this.#flow.atMs < 125_000 ? this.#flow.litres : 0), atMs: nowMs };
    this.#hadBurst ||= this.#flow.litres >= BURST_L;
    this.#cabinet.wires.c.board.pulse(1);
  }

  onMove(relay, on) {
    const nowMs = performance.now();
    const last = this.#lastMove;
    this.motor.onMove(relay, on);
    this.#lastMove = { relay, atMs: nowMs };
    if (!on) return;
    const isPressed = this.#pressesAtMs.some((atMs) => nowMs < atMs + LONGEST_PRESS_MS + 10_000);
    if (nowMs > this.#mayStartUntilMs && !isPressed && !this.mayRunLate) this.#fault('the cover moved for no reason');
    if (this.#cabinet.isOn('c/1') && this.#cabinet.isOn('c/2')) this.#fault('the cover is driven both ways');
    if (last.relay !== relay && nowMs - last.atMs < 500) this.#fault('the cover had no rest');
  }

  look(isRunning) {
    const nowMs = performance.now();
    const orderedAtMs = Math.max(this.#lastMove.atMs, this.#askedAtMs + 10_000, this.#lastPressAtMs + 10_000);
    if (this.motor.isRunning && nowMs > orderedAtMs + LONGEST_RUN_MS) this.#fault('the cover runs beyond its end');

    const results = this.#cabinet.events.slice(this.#eventsSeen).filter(({ kind }) => kind === 'result');
    this.#eventsSeen = this.#cabinet.events.length;
    for (const { cause } of results) this.#onOwnCommand(cause);
    if (!isRunning || this.motor.isRunning || this.mayRunLate || nowMs < this.restartedAtMs + NOTICE_MS) return;
    const { state, position } = this.#cabinet.cover('c/blind');
    const isWrong = position !== null && Math.abs(position - this.motor.position) > 2;
    if (isWrong && (state === 'open' || state === 'closed'))
      this.#fault(`the cover rests at ${this.motor.position}, and is shown at ${position}`);
  }

  /** Each press pays for one command. */
  #onOwnCommand(cause) {
    if (cause.endsWith('on_leak')) return this.#hadBurst || this.#fault('the valve was shut with no burst');
    const index = this.#pressesAtMs.findIndex((atMs) => performance.now() < atMs + LONGEST_PRESS_MS + 15_000);
    if (index < 0) return this.#fault('a command ran with no press');
    this.#pressesAtMs.splice(index, 1);
    this.onCommand('STEP');
  }
}
