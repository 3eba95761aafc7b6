import { type Bench, PacedLine, type Simulator, type SimulatorType } from '../simulation/index.ts';

const EMONTX_INTERVAL_MS = 9850;
const SKETCH_INTERVAL_MS = 1000;
const PULSES_BETWEEN_SAVES = 200;
const BOOT_TEXT = ['emonTx V3.4 Continuous Monitoring', 'Settings:', 'vCal = 268.97', 'CT1 detected, i1Cal:90.90'];

class SimulatedLines implements Simulator {
  /** In the order in which they are printed. */
  fields: Record<string, number | string> & { pulse: number } = { MSG: 0, Vrms: 231.5, P1: 79, T1: 19.5, pulse: 0 };
  readonly #bench: Bench;
  readonly #line: PacedLine;
  readonly #isEmonTx: boolean;
  #savedPulses = 0;
  #stopPrinting = (): void => {};

  constructor(bench: Bench) {
    this.#bench = bench;
    this.#line = new PacedLine(bench);
    this.#isEmonTx = bench.firmware !== 'sketch';
    this.restart();
  }

  /** A real emonTx would take these bytes for commands. */
  receive(): void {}

  animate(): void {
    const { timers, random } = this.#bench;
    timers.every(1000, () => {
      // With 1000 pulses a kWh, one a second is 3600 W.
      Object.assign(this.fields, {
        Vrms: Math.round(22_900 + 400 * random()) / 100,
        P1: Math.round(3550 + 100 * random()),
      });
      this.fields.pulse++;
    });
  }

  restart(): void {
    Object.assign(this.fields, { MSG: 0, pulse: this.#savedPulses });
    this.#line.cut();
    this.#stopPrinting();
    for (const text of this.#isEmonTx ? BOOT_TEXT : ['Starting...']) this.#line.println(text);
    const intervalMs = this.#isEmonTx ? EMONTX_INTERVAL_MS : SKETCH_INTERVAL_MS;
    this.#stopPrinting = this.#bench.timers.every(intervalMs, () => this.print());
  }

  print(): void {
    const { fields } = this;
    const { firmware } = this.#bench;
    fields.MSG = Number(fields.MSG) + 1;
    const [between, after] = this.#isEmonTx ? [':', ','] : ['=', ' '];
    const pairs = Object.entries(fields).map((pair) => pair.join(between));
    this.#line.println(firmware === 'json' ? JSON.stringify(fields) : pairs.join(after));
    if (this.#isEmonTx && fields.pulse - this.#savedPulses >= PULSES_BETWEEN_SAVES) this.#savedPulses = fields.pulse;
  }
}

export const linesSimulator: SimulatorType = {
  firmwares: {
    emontx: 'name:value with commas, every 10 s; a restart goes back to the saved count',
    json: 'the same as JSON',
    sketch: 'name=value with spaces, each second; a restart goes back to 0',
  },
  create: (bench) => new SimulatedLines(bench),
};
