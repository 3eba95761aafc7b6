import type { Link } from '../contract/index.ts';
import { LineSplitter } from './line-splitter.ts';

/** Gives a driver's `receive`: bytes in, messages out. A line that is too long or unknown counts as a bad frame. */
export function readMessages<Message>(
  link: Pick<Link, 'addToFigure'>,
  decode: (line: string) => Message | undefined,
  onMessage: (message: Message) => void,
  longestLine?: number,
): (bytes: Buffer) => void {
  const onNoise = (): void => link.addToFigure('bad_frames');
  const splitter = new LineSplitter(
    (line) => {
      const message = decode(line);
      link.addToFigure(message === undefined ? 'bad_frames' : 'good_frames');
      if (message !== undefined) onMessage(message);
    },
    onNoise,
    longestLine,
  );
  return (bytes) => splitter.push(bytes);
}
