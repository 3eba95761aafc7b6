import { isCancel, text } from '@clack/prompts';
import { describeFault, type Fault, parse, type ScalarField } from '../../schema/index.ts';

export class CancelledError extends Error {}

export async function answerTo<Value>(prompt: Promise<Value | symbol>): Promise<Value> {
  const answer = await prompt;
  if (isCancel(answer)) throw new CancelledError();
  return answer as Value;
}

/** Asks until the answer is one that the config takes for this field. Enter takes the `suggestion`. */
export async function askFor<Value extends string | number = string>(
  field: ScalarField,
  message: string,
  suggestion?: string | number,
  objection?: (value: Value) => string | undefined,
): Promise<Value> {
  const read = (typed: string | undefined): { value: Value; fault: string | undefined } => {
    const faults: Fault[] = [];
    const value = parse({ ...field, required: true }, typed || suggestion, [], faults) as Value;
    return { value, fault: faults[0] ? describeFault(faults[0]) : objection?.(value) };
  };
  const shown = suggestion === undefined ? undefined : String(suggestion);
  return read(
    await answerTo<string>(
      text({ message, placeholder: shown, defaultValue: shown, validate: (typed) => read(typed).fault }),
    ),
  ).value;
}
