import { mapValues } from '../common/index.ts';
import { type LastAccepted, startingAt } from './report.ts';

const MOST_EARLIER_BOARDS = 4;

export function isAnotherBoard({ board }: LastAccepted, id: string | undefined): boolean {
  return id !== undefined && board !== undefined && board !== id;
}

/** The same lifetime counts, to go on under the board `id`. A new board counts from 0, and an earlier one from where it was. */
export function underBoard(lastAccepted: LastAccepted, id: string | undefined): LastAccepted {
  if (!isAnotherBoard(lastAccepted, id)) return id === undefined ? lastAccepted : { ...lastAccepted, board: id };
  const { tallies, board = '', earlierBoards = [] } = lastAccepted;
  const { counts = {} } = earlierBoards.find((earlier) => earlier.id === id) ?? {};
  const replaced = { id: board, counts: mapValues(tallies, ({ latest }) => latest.raw) };
  return {
    tallies: mapValues(tallies, ({ latest }, counter) => startingAt({ ...latest, raw: counts[counter] ?? 0 })),
    board: id,
    earlierBoards: [...earlierBoards.filter((earlier) => earlier.id !== id), replaced].slice(-MOST_EARLIER_BOARDS),
  };
}
