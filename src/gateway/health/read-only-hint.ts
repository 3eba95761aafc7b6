import type { OwnProblems, ProblemCode } from '../../common/index.ts';
import type { DeviceConfig } from '../../devices/index.ts';

const ASK_FOR_A_COMMAND: ProblemCode[] = ['pulses_held', 'other_totals', 'relay_not_restored', 'devices_swapped'];
const HINT = 'The device is read_only: take that out of the config for the moment, and reload.';

/** A `read_only` device refuses the command that ends such a problem, so its message says how to get it through. */
export function withReadOnlyHint(problems: OwnProblems, { read_only: readOnly }: DeviceConfig): OwnProblems {
  if (!readOnly) return problems;
  const set: OwnProblems['set'] = (subject, cause, forMs) => {
    const needsHint = cause && ASK_FOR_A_COMMAND.includes(cause.code);
    problems.set(subject, needsHint ? { code: cause.code, message: `${cause.message} ${HINT}` } : cause, forMs);
  };
  return { ...problems, set };
}
