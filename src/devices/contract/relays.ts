import { ExplainedError, monotonicMs } from '../../common/index.ts';
import { field, type MapField } from '../../schema/index.ts';

export const SHORTEST_PULSE_S = 0.1;
/** A command that may have waited longer than this does not run. */
export const COMMAND_LIFE_MS = 10_000;
export const NO_DEADLINE = Number.POSITIVE_INFINITY;

export interface RelayConfig {
  name?: string;
  restore?: boolean;
  pulse_s?: number;
  interlock?: string;
  interlock_pause_s?: number;
  off_after_broker_lost_s?: number;
}

/** The `relays` key of a device whose relays have these ids. */
export function relaysField(ids: readonly string[], longestPulseS: number): MapField {
  return field.map(
    'Relays, by number',
    ids,
    field.group('A relay', {
      name: field.text('The name that people see'),
      restore: field.boolean('Switch it on again after the board has restarted', { default: false }),
      pulse_s: field.number('The length of its pulse button', SHORTEST_PULSE_S, longestPulseS, { unit: 's' }),
      interlock: field.text('Relays with the same name here are never on together'),
      interlock_pause_s: field.number('The rest between two relays of an interlock. Without it, 0.5', 0, 5, {
        unit: 's',
      }),
      off_after_broker_lost_s: field.number('Switch it off when the broker has been away this long', 1, 604_800, {
        unit: 's',
      }),
    }),
  );
}

export function refuseIfLate(deadlineMs: number): void {
  if (monotonicMs() > deadlineMs)
    throw new ExplainedError(
      `This command may have waited over ${COMMAND_LIFE_MS / 1000} s on its way, so it is not run. Send it again.`,
    );
}

/** Case, outer spaces and the way that an accent is encoded do not count in an interlock's name. */
export function interlockOf(relay: RelayConfig | undefined): string | undefined {
  return relay?.interlock?.trim().normalize().toLowerCase();
}
