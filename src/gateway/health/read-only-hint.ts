import type { OwnProblems } from '../../common/index.ts';
import type { DeviceConfig } from '../../devices/index.ts';

const HINT = 'The device is read_only: take that out of the config for the moment, and reload.';

/** A `read_only` device refuses the command that ends such a problem, so its message says how to get it through. */
export function withReadOnlyHint(problems: OwnProblems, { read_only: readOnly }: DeviceConfig): OwnProblems {
  if (!readOnly) return problems;
  const set: OwnProblems['set'] = (subject, cause, forMs) => {
    problems.set(subject, cause?.answers ? { ...cause, message: `${cause.message} ${HINT}` } : cause, forMs);
  };
  return { ...problems, set };
}
