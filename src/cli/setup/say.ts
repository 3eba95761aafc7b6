import { log } from '@clack/prompts';

const MARGIN = 4;

/** As the library's `log`, but a line breaks between words. One that is indented stays whole, to be pasted. */
export const say = {
  step: (text: string): void => log.step(wrapped(text)),
  info: (text: string): void => log.info(wrapped(text)),
  success: (text: string): void => log.success(wrapped(text)),
  warn: (text: string): void => log.warn(wrapped(text)),
  error: (text: string): void => log.error(wrapped(text)),
};

function wrapped(text: string): string {
  const width = Math.max(20, (process.stdout.columns || 80) - MARGIN);
  const oneLine = new RegExp(`(?=.{${width + 1}})(.{1,${width}}|\\S+) +`, 'gy');
  return text.replace(/^\S.*/gm, (line) => line.replace(oneLine, '$1\n'));
}
