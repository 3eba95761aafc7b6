import { ExplainedError } from '../common/index.ts';

const MOST_SHOWN = 50;

export interface ConfigFault {
  /** The file, the line and the key. No more than this may leave the machine. */
  place: string;
  /** The place, the cause and the cure, for the terminal and the log. */
  text: string;
}

/** A config that cannot be used. Starting again will not help. */
export class ConfigError extends ExplainedError {
  readonly places: string[];

  constructor(...faults: (ConfigFault | string)[]) {
    const texts = [...new Set(faults.map((fault) => (typeof fault === 'string' ? fault : fault.text)))];
    const more = texts.length > MOST_SHOWN ? [`… and ${texts.length - MOST_SHOWN} more`] : [];
    super([...texts.slice(0, MOST_SHOWN), ...more].join('\n'));
    this.places = faults.flatMap((fault) => (typeof fault === 'string' ? [] : fault.place));
  }
}
