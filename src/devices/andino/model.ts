import type { ScalarField } from '../../schema/index.ts';
import type { CountersConfig, Link, RelayConfig, Settings } from '../contract/index.ts';
import type { Message } from './protocol.ts';

export interface AndinoOptions {
  counters: CountersConfig;
  relays: Record<string, RelayConfig>;
}

export interface AndinoMemory {
  inputs: number;
  sendIntervalMs: number;
  /** Whether the firmware knows `HARD`, once that has shown. */
  hasShields: boolean;
  /** The X2's one sensor, and the ids of the X1's. */
  hasSensor: boolean;
  sensors: string[];
  /** The X2's firmware calls the power output `REL4`, not `POWR`. */
  powerIsRelay4: boolean;
  /** As the X1's `INFO` showed them. */
  shield: number;
  version: string;
  sendsOnChange: boolean;
}

export type Known = Partial<AndinoMemory>;
export type AndinoLink = Link<AndinoOptions, AndinoMemory>;

/** What sets one Andino board apart from the other. */
export interface Model {
  /** What users may set. `shield` comes first, so where the firmware lacks it, nothing else has changed. */
  settings: Record<string, ScalarField>;
  /** What the gateway sets for its own needs, given what the board has. */
  needs(inForce: Settings): Settings;
  /** The line that ends `INFO`, which has no end mark. */
  endsInfo(message: Message): boolean;
  /** It may be of the kind that only sends its messages, and answers nothing. */
  mayBeMute: boolean;
  defaultSendMs: number;
  /** The ids of the places in a status message. */
  places: string[];
  /** The ids of the inputs that it has, as far as is known. */
  inputs(known: Known): string[];
  /** The fewest polls from one counted pulse to the next. */
  pollsPerPulse(debouncePolls: number): number;
  /** The ids of `REL1` to `REL4`, as far as it has them. */
  relays(known: Known): string[];
  /** The relays that `INFO` tells of. */
  readableRelays: string[];
  /** The tick of the pulse timers, which count up to 255. */
  tickS: number;
  longestPulseS: number;
  lights: string[];
  /** The ids and labels of its temperature sensors. */
  sensors(known: Known): Record<string, string>;
  /** The command that reads the sensors, where there is one. */
  temperatureCommand(known: Known): string | undefined;
  /** The longest that it may not listen, while it reads its sensors by itself. */
  deafMs(known: Known): number;
  mayReset(known: Known): boolean;
}
