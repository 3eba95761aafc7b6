import { ExplainedError, Timers } from '../../common/index.ts';
import type { Endpoint } from './endpoints.ts';
import { type Faults, FaultyLink } from './faulty-link.ts';
import { seededRandom } from './random.ts';
import type { Simulator, SimulatorType } from './simulator.ts';

interface SimulationOptions {
  firmware?: string;
  /** Faults in the bytes that the device sends. */
  faults?: Faults;
  /** Faults in the bytes that the device receives. */
  inboundFaults?: Faults;
  seed?: number;
}

/** A device that runs whether or not its cable is plugged in. */
export interface Simulation {
  device: Simulator;
  /** Gives the address of the new port. */
  plug(open: (onData: (bytes: Buffer) => void) => Promise<Endpoint>): Promise<string>;
  unplug(): Promise<void>;
  stop(): Promise<void>;
}

export function simulate(type: SimulatorType, options: SimulationOptions = {}): Simulation {
  const firmwares = Object.keys(type.firmwares);
  const { firmware = firmwares[0] as string, faults = {}, inboundFaults = {}, seed = 1 } = options;
  if (!firmwares.includes(firmware)) throw new ExplainedError(`The firmware must be one of ${firmwares.join(', ')}.`);

  const life = new AbortController();
  const timers = new Timers(life.signal);
  let endpoint: Endpoint | undefined;
  const outbound = new FaultyLink(faults, seededRandom(seed + 1), timers, (bytes) => endpoint?.write(bytes));
  const device = type.create({ firmware, timers, random: seededRandom(seed), send: (bytes) => outbound.send(bytes) });
  const inbound = new FaultyLink(inboundFaults, seededRandom(seed + 2), timers, (bytes) => device.receive(bytes));

  const unplug = async (): Promise<void> => {
    const unplugged = endpoint;
    endpoint = undefined;
    await unplugged?.close();
  };
  return {
    device,
    async plug(open): Promise<string> {
      endpoint = await open((bytes) => inbound.send(bytes));
      return endpoint.address;
    },
    unplug,
    stop(): Promise<void> {
      life.abort();
      return unplug();
    },
  };
}
