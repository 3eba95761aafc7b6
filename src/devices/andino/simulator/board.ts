import { type Cancel, hex, numberedIds } from '../../../common/index.ts';
import { type Bench, PacedLine, type SimulatedInputs, type Simulator } from '../../simulation/index.ts';

const LONGEST_COMMAND = 18;
const INPUT_BUFFER_BYTES = 63;
export const TEMPERATURE_MS = 750;
export const RESET_MS = 65;

export const word = (value: number): string => hex(value, 4).toUpperCase();

/** What the firmware of both boards has in common: the line, the relays and their timers, the counters. */
export abstract class SimulatedBoard implements Simulator {
  abstract settings: { POLL: number; DEBO: number; SEND: number };
  counts = [0, 0, 0, 0, 0, 0, 0];
  states = [false, false, false, false, false, false, false];
  /** Relay 1 is at index 0. */
  relays = [false, false, false, false];
  messageId = 0;
  eepromWrites = 0;
  onRelay: ((place: number, on: boolean) => void) | undefined;
  protected readonly bench: Bench;
  protected readonly line: PacedLine;
  #pulseTicks = [0, 0, 0, 0];
  #command = '';
  /** The bytes that arrive while the firmware is blocked. */
  #backlog: string | undefined;
  #cancelSending: Cancel | undefined;

  constructor(bench: Bench, tickMs: number) {
    this.bench = bench;
    this.line = new PacedLine(bench);
    bench.timers.every(tickMs, () => this.#tick());
  }

  abstract animate(): void;
  /** Sends the next status message at once. */
  abstract sendStatus(): void;
  /** Tells whether the pulse was long enough to count. */
  abstract pulse(input: number, lengthMs?: number): boolean;
  protected abstract run(command: string): void;
  protected abstract get inputCount(): number;

  get inputs(): SimulatedInputs {
    return {
      ids: numberedIds(1, this.inputCount),
      still: String(this.inputCount),
      press: async (input) => {
        const lengthMs = (this.settings.DEBO + 2) * this.settings.POLL;
        const counted = this.pulse(input, lengthMs);
        await this.bench.timers.sleep(2 * lengthMs);
        return counted;
      },
    };
  }

  receive(bytes: Uint8Array): void {
    for (const character of Buffer.from(bytes).toString('latin1')) {
      if (this.#backlog !== undefined) {
        this.#backlog = (this.#backlog + character).slice(0, INPUT_BUFFER_BYTES);
      } else if (character === '\r' || character === '\n') {
        const command = this.#command;
        this.#command = '';
        if (command) this.run(command.toUpperCase());
      } else {
        this.#command = this.#command.length < LONGEST_COMMAND ? this.#command + character : '';
      }
    }
  }

  restart(announced = true): void {
    this.line.cut();
    this.boot(announced);
  }

  protected boot(announced: boolean): void {
    this.counts.fill(0);
    this.messageId = 0;
    this.#command = '';
    this.#pulseTicks.fill(0);
    for (const place of this.relays.keys()) this.#drive(place, false);
    if (announced) this.say('STRT');
    this.scheduleMessages();
  }

  protected count(place: number): void {
    this.counts[place] = ((this.counts[place] ?? 0) + 1) & 0xffff;
  }

  protected nextId(): string {
    this.messageId = (this.messageId + 1) & 0xffff;
    return word(this.messageId);
  }

  protected scheduleMessages(): void {
    this.#cancelSending?.();
    if (this.settings.SEND > 0)
      this.#cancelSending = this.bench.timers.every(this.settings.SEND, () => this.sendStatus());
  }

  protected within(value: number, min: number, max: number): boolean {
    if (value < min || value > max) this.say(`INVALID. MIN=${min} MAX=${max}`);
    return value >= min && value <= max;
  }

  protected startTimer(place: number, name: string, ticks: number): void {
    this.#pulseTicks[place] = ticks;
    this.say(`${name} ${ticks}`);
    this.switch(place, true);
  }

  protected switch(place: number, on: boolean): void {
    this.#drive(place, on);
    this.say(`${this.relayName(place)} ${Number(on)}`);
  }

  protected relayName(place: number): string {
    return `REL${place + 1}`;
  }

  protected block(durationMs: number, then: () => void): void {
    this.#backlog ??= '';
    this.bench.timers.after(durationMs, () => {
      const backlog = this.#backlog ?? '';
      this.#backlog = undefined;
      then();
      this.receive(Buffer.from(backlog, 'latin1'));
    });
  }

  protected say(line: string): void {
    if (this.bench.firmware !== 'silent') this.line.println(line);
  }

  /** The pulse timers count this free-running tick, and no switching stops them. */
  #tick(): void {
    for (const [place, ticks] of this.#pulseTicks.entries()) {
      this.#pulseTicks[place] = Math.max(0, ticks - 1);
      if (ticks === 1) this.switch(place, false);
    }
  }

  #drive(place: number, on: boolean): void {
    if (this.relays[place] === on) return;
    this.relays[place] = on;
    this.onRelay?.(place, on);
  }
}
