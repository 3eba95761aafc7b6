/** A command that ends a problem. `topic` lies under the base topic. */
export interface Answer {
  topic: string;
  payload: string;
}

export function answersOn(topic: string, ...payloads: string[]): Answer[] {
  return payloads.map((payload) => ({ topic, payload }));
}

/** The line to paste. `options` are those of `send`, already quoted for a shell. */
export function sendLine({ topic, payload }: Answer, options: string[] = []): string {
  // A device's key may begin with a dash, which would pass for an option.
  const words = topic.startsWith('-') ? [...options, '--', topic, payload] : [topic, payload, ...options];
  return `tty2mqtt send ${words.join(' ')}`;
}

export const SHELL_HINT_START = ' In a shell: ';

/** The end of a problem's message, for wherever only the message is shown. */
export function shellHint(answers: Answer[] = []): string {
  return answers.length > 0
    ? `${SHELL_HINT_START}${answers.map((answer) => `"${sendLine(answer)}"`).join(' or ')}.`
    : '';
}
