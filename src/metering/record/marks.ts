/** What may be missed in a shorter gap is not worth a mark. */
export const LONGEST_UNMARKED_MS = 300_000;
/** Beyond this many, the two closest marks become one. That marks too much, and never too little. */
const MOST_MARKS = 48;

/** A stretch of time, by the wall clock. */
export interface Span {
  fromMs: number;
  toMs: number;
  /** The id of the gap that it stands for. While that is among the open gaps, the clock may still change the span. */
  openGap?: string;
}

/** Says that the use in this time is not known exactly. Each period that the span touches becomes an estimate. */
export function mark(record: { marks?: Span[] }, span: Span): void {
  const marks = [...(record.marks ?? []), span].sort((a, b) => a.fromMs - b.fromMs);
  for (let pair = pairToJoin(marks); pair >= 0; pair = pairToJoin(marks)) {
    const [first, second] = marks.slice(pair) as [Span, Span];
    marks.splice(pair, 2, { fromMs: first.fromMs, toMs: Math.max(first.toMs, second.toMs) });
  }
  record.marks = marks;
}

/** A clock that is behind makes a span end before it begins. It then touches the period in which it begins. */
export function touches({ fromMs, toMs }: Span, startMs: number, endMs: number): boolean {
  return fromMs < endMs && Math.max(toMs, fromMs + 1) > startMs;
}

/** The index of the first of two neighbours that overlap, or that are the closest of too many. Else -1. */
function pairToJoin(marks: Span[]): number {
  const distances = marks.slice(1).map((next, index) => {
    const before = marks[index] as Span;
    const mayChange = before.openGap !== undefined || next.openGap !== undefined;
    return Math.max(next.fromMs - before.toMs, Number(mayChange));
  });
  const least = Math.min(...distances);
  return least <= 0 || marks.length > MOST_MARKS ? distances.indexOf(least) : -1;
}
