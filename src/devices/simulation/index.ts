export { type Endpoint, listenOnLoopback, openPseudoTerminal } from './endpoints.ts';
export { type Faults, FaultyLink } from './faulty-link.ts';
export { PacedLine } from './paced-line.ts';
export { type Random, seededRandom } from './random.ts';
export { type Simulation, type SimulationOptions, simulate } from './simulate.ts';
export type { Bench, SimulatedInputs, Simulator, SimulatorType } from './simulator.ts';
