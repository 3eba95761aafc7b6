import type { Finding } from './finding.ts';
import type { Gap } from './gap.ts';
import type { LastAccepted, Unconfirmed } from './report.ts';
import type { Step } from './steps.ts';

/** `garbled`: surprising, and shown by one report only. The next report decides. */
export type Conclusion = Finding['conclusion'] | 'garbled';

/** The judge's answer to one report. */
export interface Verdict {
  conclusion: Conclusion;
  lastAccepted: LastAccepted;
  unconfirmed: Unconfirmed;
  /** The step of each counter whose reading was accepted, by id. */
  steps: Record<string, Step>;
  gap: Gap;
}
