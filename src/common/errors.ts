/** A failure whose message names its cause and its cure, and is shown without a stack trace. */
export class ExplainedError extends Error {}

/** The request itself is wrong: a flag of a command, or a parameter of an address. */
export class UsageError extends ExplainedError {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string | number | undefined {
  return (error as { code?: string | number } | undefined)?.code;
}

/** The code, such as EACCES, or the message of an error that has none. */
export function reasonOf(error: unknown): string {
  return String(codeOf(error) ?? messageOf(error));
}

/** Undefined if `read` throws, for a failure whose cause does not matter. */
export function tryRead<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
