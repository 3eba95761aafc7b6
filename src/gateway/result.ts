import type { RefusalCode } from '../common/index.ts';

/** `id` echoes that of a JSON payload. Some actions add fields, such as the value of a register. */
export type Result = ({ ok: true } | { ok: false; code: RefusalCode; error: string }) & { id?: unknown };
