import type { Answer } from './answers.ts';
import { ExplainedError, messageOf } from './errors.ts';

/** Every kind of problem. docs/troubleshooting.md has a row for each, and a test keeps the two in step. */
export const PROBLEM_CODES = [
  'config_invalid',
  'restart_needed',
  'storage_failed',
  'disk_full',
  'state_volatile',
  'record_damaged',
  'systemd_notify_failed',
  'socket_failed',
  'http_failed',
  'broker_unreachable',
  'broker_login_refused',
  'broker_tls_failed',
  'broker_access_denied',
  'broker_limit',
  'second_gateway',
  'port_missing',
  'port_denied',
  'port_busy',
  'port_lost',
  'port_echo',
  'device_silent',
  'device_failed',
  'boot_loop',
  'wrong_device',
  'devices_swapped',
  'damaged_data',
  'setting_not_applied',
  'nothing_counts',
  'field_missing',
  'not_a_count',
  'pulses_held',
  'clock_behind',
  'continuous_flow',
  'reports_too_rare',
  'other_totals',
  'off_owed',
  'command_failed',
  'relay_failed',
  'relay_not_restored',
  'interlock_alone',
  'interlock_violated',
  'over_range',
  'no_measurement',
  'sensor_failed',
  'monitor_hung',
] as const;
export type ProblemCode = (typeof PROBLEM_CODES)[number];

/** `message` names the likely cause, and the cure. */
export interface Cause {
  code: ProblemCode;
  message: string;
  /** The commands among which the user is asked to choose. */
  answers?: Answer[];
}

/** A failure that knows which problem it is. */
export class ProblemError extends ExplainedError implements Cause {
  readonly code: ProblemCode;

  constructor(code: ProblemCode, message: string) {
    super(message);
    this.code = code;
  }
}

export function causeOf(error: unknown, otherwise: ProblemCode): Cause {
  return { code: error instanceof ProblemError ? error.code : otherwise, message: messageOf(error) };
}
