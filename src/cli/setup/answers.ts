import { confirm, isCancel, type Option, select, text } from '@clack/prompts';
import { describeFault, type Fault, field, parse, parseScalar, type ScalarField } from '../../schema/index.ts';
import { numbersMeantBy } from './numbers.ts';

export class CancelledError extends Error {}

/** One line of a menu. */
export interface Task {
  label: string;
  hint?: string;
  run(): unknown;
}

const NAME = field.text('', { allowed: 'a name, such as Cellar' });

export async function answerTo<Value>(prompt: Promise<Value | symbol>): Promise<Value> {
  const answer = await prompt;
  if (isCancel(answer)) throw new CancelledError();
  return answer as Value;
}

export function askYesNo(message: string, initialValue = true): Promise<boolean> {
  return answerTo<boolean>(confirm({ message, initialValue }));
}

export function choose<Value>(
  message: string,
  options: { value: Value; label?: string; hint?: string }[],
  initialValue?: Value,
): Promise<Value> {
  return answerTo<Value>(select({ message, options: options as Option<Value>[], initialValue }));
}

/** Runs the task that is chosen. The menu ends in `leave`, and for that the result is false. */
export async function runMenu(message: string, tasks: Task[], leave: string, startsAtLeave = false): Promise<boolean> {
  const options = [...tasks, { label: leave, hint: undefined }].map(({ label, hint }, value) => ({
    value,
    label,
    hint,
  }));
  const task = tasks[await choose(message, options, startsAtLeave ? tasks.length : 0)];
  await task?.run();
  return task !== undefined;
}

/** Asks until the answer is one that the config takes for this field. Enter takes the `suggestion`. */
export async function askFor<Value extends string | number = string>(
  asked: ScalarField,
  message: string,
  suggestion?: string | number,
  objection?: (value: Value) => string | undefined,
): Promise<Value> {
  const read = (typed: string | undefined): { value: Value; fault: string | undefined } => {
    const faults: Fault[] = [];
    const given = typed ? inConfigSpelling(asked, typed) : suggestion;
    const value = parse({ ...asked, required: true }, given, [], faults) as Value;
    const fault = faults[0] ? describeFault(faults[0]).replace(/^is missing; give/, 'Type') : objection?.(value);
    return { value, fault };
  };
  const shown = suggestion === undefined ? undefined : String(suggestion);
  return read(
    await answerTo<string>(
      text({ message, placeholder: shown, defaultValue: shown, validate: (typed) => read(typed).fault }),
    ),
  ).value;
}

export function askForName(
  message: string,
  suggestion?: string,
  objection?: (name: string) => string | undefined,
): Promise<string> {
  return askFor(NAME, message, suggestion, objection);
}

/** A number may have a decimal comma, and the field's unit after it. One that can be read in two ways stays as typed. */
function inConfigSpelling(asked: ScalarField, typed: string): string | number {
  if (asked.kind !== 'number') return typed;
  const digits = asked.unit && typed.endsWith(asked.unit) ? typed.slice(0, -asked.unit.length) : typed;
  const meant = numbersMeantBy(digits);
  const allowed = meant.length > 1 ? meant.filter((number) => parseScalar(asked, number) !== undefined) : meant;
  return allowed.length === 1 ? (allowed[0] as number) : typed;
}
