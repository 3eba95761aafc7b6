import { text } from '@clack/prompts';
import { canonicalUnit } from '../../metering/index.ts';
import { answerTo, choose } from './answers.ts';
import { numbersMeantBy } from './numbers.ts';

/** Every reading that the text can mean, smallest first. A space may stand between a dial's black and red digits. */
export function readingsMeantBy(text: string, unit: string): number[] {
  const [, digits = '', typedUnit = ''] = /^([\d\s.,'’]*)(.*)$/s.exec(text.trim()) ?? [];
  if (typedUnit !== '' && canonicalUnit(typedUnit) !== unit) return [];
  const [, black, red] = /^(\d+)\s(\d{3})\s*$/.exec(digits) ?? [];
  const withRedDigits = red ? [Number(`${black}.${red}`)] : [];
  return [...withRedDigits, ...numbersMeantBy(digits)].toSorted((a, b) => a - b);
}

/** Undefined if the user skips it. Unlike a browser's number box, this asks what a comma means. */
export async function askForDial(name: string, unit: string): Promise<number | undefined> {
  const meantBy = (typed = ''): number[] => readingsMeantBy(typed, unit);
  const typed = await answerTo<string>(
    text({
      message: `The number on the dial of ${name}, in ${unit}. Enter skips this`,
      validate: (each) => (each?.trim() && meantBy(each).length === 0 ? 'Type a number, such as 1234.5' : undefined),
    }),
  );
  const readings = meantBy(typed);
  if (readings.length < 2) return readings[0];
  const options = readings.map((value, index) => ({
    value,
    label: index === 0 ? `${value} ${unit}: the last three digits are decimals` : `${value} ${unit}, with no decimals`,
  }));
  return choose(`"${typed}" can be read in two ways. Which is right?`, options);
}
