import type { RelayConfig, RelayPoint } from '../../devices/index.ts';
import type { Board } from '../boards/board.ts';
import type { OwedOff } from './owed-off.ts';
import type { Pulse } from './pulse.ts';
import type { RelayState } from './relay-state.ts';

/** What the parts of one `Switch` see of it. */
export interface SwitchParts {
  readonly id: string;
  readonly board: Board;
  /** A reload may replace it. */
  readonly config: RelayConfig;
  /** Undefined if the board lacks this relay, as far as is known. */
  readonly point: RelayPoint | undefined;
  readonly state: RelayState;
  readonly off: OwedOff;
  readonly pulse: Pulse;
}
