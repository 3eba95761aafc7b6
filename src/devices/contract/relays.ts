import { monotonicMs, Refusal } from '../../common/index.ts';
import { type Fault, field, type MapField } from '../../schema/index.ts';

export const SHORTEST_PULSE_S = 0.1;
export const LONGEST_PULSE_S = 86_400;
/** A command that may have waited longer than this does not run. */
export const COMMAND_LIFE_MS = 10_000;
export const NO_DEADLINE = Number.POSITIVE_INFINITY;

/** What people write for no interlock. */
const NO_INTERLOCK = ['false', 'no', 'off', 'none'];

export interface RelayConfig {
  name?: string;
  restore?: boolean;
  pulse_s?: number;
  max_on_s?: number;
  interlock?: string;
  interlock_pause_s?: number;
  off_after_broker_lost_s?: number;
}

export const RELAY_FIELDS = {
  name: field.text('The name that people see'),
  restore: field.boolean('Switch it on again after the board has restarted', { default: false }),
  pulse_s: field.number('The length of its pulse button', SHORTEST_PULSE_S, LONGEST_PULSE_S, {
    unit: 's',
    isNeverGrouped: true,
  }),
  max_on_s: field.number('Each ON ends after this time', SHORTEST_PULSE_S, LONGEST_PULSE_S, { unit: 's' }),
  interlock: field.text('Relays with the same name here are never on together'),
  interlock_pause_s: field.number('The rest between two relays of an interlock. Without it, 0.5', 0, 5, { unit: 's' }),
  off_after_broker_lost_s: field.number('Switch it off when the broker has been away this long', 1, 604_800, {
    unit: 's',
  }),
};

/** The `relays` key of a device whose relays have these ids. */
export function relaysField(ids: readonly string[]): MapField {
  return field.map('Relays, by number', ids, field.group('A relay', RELAY_FIELDS, checkMaxOn));
}

export function refuseIfLate(deadlineMs: number): void {
  if (monotonicMs() > deadlineMs)
    throw new Refusal(
      'late',
      `This command may have waited over ${COMMAND_LIFE_MS / 1000} s on its way, so it is not run. Send it again.`,
    );
}

/** Case, outer spaces and the way that an accent is encoded do not count in an interlock's name. */
export function interlockOf(relay: RelayConfig | undefined): string | undefined {
  const name = relay?.interlock?.trim().normalize().toLowerCase();
  return name && !NO_INTERLOCK.includes(name) ? name : undefined;
}

function checkMaxOn({ max_on_s: maxOnS, restore, pulse_s: pulseS = 0 }: RelayConfig): Fault[] {
  const faults: Fault[] = [];
  if (maxOnS === undefined) return faults;
  if (restore) faults.push({ path: ['restore'], message: 'cannot go with max_on_s, which ends each ON. Remove one' });
  if (pulseS > maxOnS) faults.push({ path: ['pulse_s'], message: `is longer than max_on_s, ${maxOnS}. Shorten it` });
  return faults;
}
