import { ExplainedError } from './errors.ts';
import { ProblemError } from './problem-codes.ts';

/** The `code` of a result that is not `ok`. docs/topics.md has a row for each, and a test keeps the two in step. */
export const REFUSAL_CODES = [
  'invalid',
  'read_only',
  'stored',
  'late',
  'offline',
  'busy',
  'replaced',
  'wrong_board',
  'wrong_state',
  'interlock',
  'unconfirmed',
  'off_owed',
  'not_saved',
  'refused',
  'internal',
] as const;
export type RefusalCode = (typeof REFUSAL_CODES)[number];

/** A command has not run, or may not have. */
export class Refusal extends ExplainedError {
  readonly code: RefusalCode;

  constructor(code: RefusalCode, message: string) {
    super(message);
    this.code = code;
  }
}

export function refusalCodeOf(error: unknown): RefusalCode {
  if (error instanceof Refusal) return error.code;
  // A silent device, or a connection that has ended under the command.
  if (error instanceof ProblemError) return 'unconfirmed';
  return error instanceof ExplainedError ? 'refused' : 'internal';
}

export function replacedRefusal(): Refusal {
  return new Refusal('replaced', 'A later command has taken its place.');
}
