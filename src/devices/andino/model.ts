import type { ScalarField } from '../../schema/index.ts';
import type { CountersConfig, CoversConfig, InputsConfig, Link, RelayConfig, Settings } from '../contract/index.ts';
import type { Message } from './protocol.ts';

export interface AndinoOptions {
  counters: CountersConfig;
  covers?: CoversConfig;
  inputs?: InputsConfig;
  relays: Record<string, RelayConfig>;
}

export interface AndinoMemory {
  inputs: number;
  /** As `INFO` showed it, so it is unset for a board that has never answered. */
  sendIntervalMs: number;
  /** The X2 counts the falling edge, as of the last status message. */
  countsFalling: boolean;
  /** The board has sent no status message since it was found in a boot loop. */
  isInBootLoop: boolean;
  /** Whether the firmware has the `HARD` command. Unset until that is known. */
  hasShields: boolean;
  /** Whether the X2's one temperature sensor is fitted, and the ids of the X1's sensors. */
  hasSensor: boolean;
  sensors: string[];
  /** The X2's firmware calls the power output `REL4`, not `POWR`. */
  powerIsRelay4: boolean;
  /** The next three fields are as the X1's `INFO` showed them. */
  shield: number;
  version: string;
  sendsOnChange: boolean;
}

export type Known = Partial<AndinoMemory>;
export type AndinoLink = Link<AndinoOptions, AndinoMemory>;

/** What sets one Andino board apart from the other. */
export interface Model {
  /** The settings for users. `shield` comes first, so if the firmware lacks it, nothing else has been changed. */
  settings: Record<string, ScalarField>;
  /** The settings that the gateway itself needs, given those in force. */
  needs(inForce: Settings): Settings;
  /** The settings with which a press shows soon, beside those that the user has given. */
  forPresses(given: Settings): Settings;
  /** Whether this is the last line of the reply to `INFO`, which has no terminator. */
  endsInfo(message: Message): boolean;
  /** The board may be of the kind that only sends status messages, and answers no command. */
  mayNeverAnswer: boolean;
  defaultSendMs: number;
  /** The input id for each position in a status message. */
  places: string[];
  /** The ids of the board's inputs, as far as they are known. */
  inputs(known: Known): string[];
  /** The fewest polls from one counted pulse to the next. */
  pollsPerPulse(debouncePolls: number): number;
  /** The board counts a level that has lasted. Else it counts a change, and begins with each input open. */
  countsLevels: boolean;
  /** The ids of those of `REL1` to `REL4` that the board has. */
  relays(known: Known): string[];
  /** The relays whose state `INFO` shows. */
  readableRelays: string[];
  /** The tick of the pulse timers, which count up to 255. */
  tickS: number;
  lights: string[];
  /** The ids and labels of the board's temperature sensors. */
  sensors(known: Known): Record<string, string>;
  /** The command that reads the sensors, where there is one. */
  temperatureCommand(known: Known): string | undefined;
  /** The board has one sensor, which `TEMP` reads at any time. */
  hasTempCommand: boolean;
  /** The longest that a reading of the sensors blocks the board. */
  readingMs: number;
  /** The longest that the board may ignore commands, while it reads its sensors by itself. */
  blockedMs(known: Known): number;
  mayReset(known: Known): boolean;
}
