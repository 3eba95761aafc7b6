/** A command for the gateway. docs/topics.md lists the commands and their payloads. */
export interface Request {
  /** The device's key in the config. */
  device: string;
  /** Such as `relay/1/set`. */
  command: string;
  /** Such as `ON`, or JSON. */
  payload: string | Buffer;
  /**
   * The command does not run after this point in time, which is 10 s from now by default.
   * Give it as `monotonicMs() + 5000`: it is not a duration, and not on the clock of `Date.now()`.
   */
  deadlineMs?: number;
  /** Where the request came from, for the log. */
  origin?: string;
  /** The output's own reason not to run the command. The gateway answers and logs it as it does its own refusals. */
  refusal?: string;
}

/** `id` echoes that of a JSON payload. Some actions add fields, such as the value of a register. */
export type Result = ({ ok: true } | { ok: false; error: string }) & { id?: unknown };
