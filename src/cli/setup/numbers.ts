/** A number as people write it: with a point or a comma for decimals, and the other, a space or a ' between thousands. */
const SPELLINGS = [
  /^(\d*|[1-9]\d{0,2}(?:[,\s'’]\d{3})+)(?:\.(\d+))?$/,
  /^(\d*|[1-9]\d{0,2}(?:[.\s'’]\d{3})+)(?:,(\d+))?$/,
];

/** Every number that the text can mean: one for `0,5`, two for `1.000`, and none if it is no number. */
export function numbersMeantBy(text: string): number[] {
  const numbers = SPELLINGS.flatMap((spelling) => {
    const [match, whole = '', decimals = '0'] = spelling.exec(text.trim()) ?? [];
    return match ? [Number(`${whole.replace(/\D/g, '')}.${decimals}`)] : [];
  });
  return [...new Set(numbers)];
}
