import { stripVTControlCharacters } from 'node:util';
import { until } from './processes.js';

export const KEYS = { enter: '\r', space: ' ', down: '\x1b[B', interrupt: '\x03', pause: '\x13', resume: '\x11' };

/** A person at a terminal, who reads each question before typing. */
export class Terminal {
  #raw = '';
  #text = '';
  #readUpTo = 0;
  #waitFor = (condition, failureMessage) =>
    until(condition).catch(() => {
      throw new Error(`${failureMessage}, only:\n${this.text.slice(-2500)}`);
    });

  /** `waitFor(condition, failureMessage)` replaces the usual wait, where the other end is slow or may die. */
  constructor(write, waitFor = undefined) {
    this.write = write;
    if (waitFor) this.#waitFor = waitFor;
  }

  hear(text) {
    this.#raw += text;
    this.#text = undefined;
  }

  get text() {
    this.#text ??= stripVTControlCharacters(this.#raw);
    return this.#text;
  }

  /** Waits for something new on the screen. */
  async shows(pattern) {
    const match = await this.#waitFor(() => pattern.exec(this.text.slice(this.#readUpTo)), `Never showed ${pattern}`);
    this.#readUpTo += match.index + match[0].length;
    return match;
  }

  /** An open question is marked with ◆, and one that is answered is drawn again without. */
  async answer(question, keys = '') {
    await this.shows(new RegExp(`◆ +[^\\n]*${question.source}`));
    this.write(keys + KEYS.enter);
  }

  /** Answers a menu with the line that matches `label`, and gives all the lines that it had. */
  async choose(question, label) {
    const lines = await this.#linesOf(question);
    const wanted = lines.findIndex(({ text }) => label.test(text));
    if (wanted < 0) throw new Error(`No line matches ${label} in ${JSON.stringify(lines)}`);
    const steps = (wanted - lines.findIndex(({ mark }) => mark === '●') + lines.length) % lines.length;
    this.write(KEYS.down.repeat(steps) + KEYS.enter);
    return lines.map(({ text }) => text);
  }

  /** Answers a list by pressing Space on each line that matches `label`. */
  async tick(question, label) {
    const keys = (await this.#linesOf(question)).map(({ text }) => (label.test(text) ? KEYS.space : ''));
    this.write(keys.join(KEYS.down) + KEYS.enter);
  }

  async #linesOf(question) {
    const [, list] = await this.shows(new RegExp(`◆ +[^\\n]*${question.source}([\\s\\S]*?)to navigate`));
    return [...list.matchAll(/([●○◻◼]) ([^\r\n]*)/g)].map(([, mark, text]) => ({ mark, text }));
  }
}
