export { listenOnLoopback, openPseudoTerminal } from './endpoints.ts';
export { PacedLine } from './paced-line.ts';
export { type Random, seededRandom } from './random.ts';
export { type Simulation, simulate } from './simulate.ts';
export type { Bench, SimulatedInputs, Simulator, SimulatorType } from './simulator.ts';
