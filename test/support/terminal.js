import { stripVTControlCharacters } from 'node:util';
import { until } from './processes.js';

export const KEYS = { enter: '\r', space: ' ', down: '\x1b[B', interrupt: '\x03' };

/** A person at a terminal, who reads each question before typing. */
export class Terminal {
  #raw = '';
  #text = '';
  #readUpTo = 0;

  constructor(write) {
    this.write = write;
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
  async shows(pattern, timeoutMs) {
    const match = await until(() => pattern.exec(this.text.slice(this.#readUpTo)), timeoutMs).catch(() => {
      throw new Error(`Never showed ${pattern}, only:\n${this.text.slice(-2500)}`);
    });
    this.#readUpTo += match.index + match[0].length;
    return match;
  }

  /** An open question is marked with ◆, and one that is answered is drawn again without. */
  async answer(question, keys = '', timeoutMs = undefined) {
    await this.shows(new RegExp(`◆ +[^\\n]*${question.source}`), timeoutMs);
    this.write(keys + KEYS.enter);
  }
}
