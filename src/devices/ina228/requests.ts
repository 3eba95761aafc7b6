import { ExplainedError, ProblemError } from '../../common/index.ts';
import type { Link } from '../contract/index.ts';
import { encodeFrame, type Frame, FrameType, MessageId } from './protocol/frame.ts';
import { type ConfigReport, decodeConfigReport, describeStatus, Status } from './protocol/messages.ts';

const RESPONSE_TIMEOUT_MS = 400;
/** The first try and three repeats. */
const TRIES = 4;

export class NoResponseError extends ProblemError {
  constructor(message: string) {
    super('device_silent', message);
  }
}

/** Commands to the monitor and their responses. While a command is pending, the port is read without delay. */
export class Requests {
  readonly #link: Pick<Link, 'port' | 'timers'>;
  readonly #onTimeout: () => void;
  readonly #waiting = new Map<number, (frame: Frame) => void>();
  readonly #waitingForReport = new Set<(report: ConfigReport) => void>();
  #sequence = 0;
  #batchIntervalMs = 0;

  constructor(link: Pick<Link, 'port' | 'timers'>, onTimeout: () => void) {
    this.#link = link;
    this.#onTimeout = onTimeout;
  }

  batchReadsWhenIdle(intervalMs: number): void {
    this.#batchIntervalMs = intervalMs;
    this.#pace();
  }

  onFrame(frame: Frame): void {
    if (frame.type === FrameType.response) this.#waiting.get(frame.sequence)?.(frame);
    else if (frame.messageId === MessageId.configReport) {
      for (const done of this.#waitingForReport) done(decodeConfigReport(frame.data));
    }
  }

  /** Returns the response's bytes after the status. The firmware does not detect retries, and runs each one. */
  async send(messageId: number, data?: Uint8Array, tries: number = TRIES): Promise<Buffer> {
    this.#sequence = (this.#sequence + 1) & 0xff;
    const sequence = this.#sequence;
    const frame = encodeFrame(FrameType.command, sequence, messageId, data);
    try {
      for (let tried = 0; tried < tries; tried++) {
        const response = await this.#link.timers.waitFor<Buffer>(
          RESPONSE_TIMEOUT_MS,
          (done) => {
            this.#waiting.set(sequence, (answer) => answer.messageId === messageId && done(answer.data));
            this.#pace();
            this.#link.port.write(frame);
          },
          this.#link.port.graceMs,
        );
        const status = response?.readUInt8(1);
        if (response && status === Status.ok) return response.subarray(2);
        if (status === undefined) this.#onTimeout();
        else if (status !== Status.badCrc)
          throw new ExplainedError(`The monitor refuses ${nameOf(messageId)}: ${describeStatus(status)}.`);
      }
    } finally {
      this.#waiting.delete(sequence);
      this.#pace();
    }
    throw new NoResponseError(
      `The monitor does not answer (${nameOf(messageId)}). Check the cable, or cut its power for a moment.`,
    );
  }

  /** The report follows the response as an event of its own, which can be lost by itself. */
  async configReport(): Promise<ConfigReport> {
    let report: ConfigReport | undefined;
    const keep = (arrived: ConfigReport): void => {
      report = arrived;
    };
    this.#waitingForReport.add(keep);
    try {
      for (let tried = 0; tried < TRIES && !report; tried++) {
        await this.send(MessageId.getConfig);
        // The response to a ping comes behind the report.
        if (!report) await this.send(MessageId.ping);
      }
    } finally {
      this.#waitingForReport.delete(keep);
    }
    if (!report) throw new NoResponseError('The monitor does not report its configuration. Check its firmware.');
    return report;
  }

  #pace(): void {
    this.#link.port.batchReads(this.#waiting.size > 0 ? 0 : this.#batchIntervalMs);
  }
}

function nameOf(messageId: number): string {
  return Object.entries(MessageId).find(([, id]) => id === messageId)?.[0] ?? String(messageId);
}
