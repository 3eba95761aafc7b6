import { text } from '@clack/prompts';
import { answerTo, choose } from './answers.ts';
import { numbersMeantBy } from './numbers.ts';

/** Undefined if the user skips it. Unlike a browser's number box, this asks what a comma means. */
export async function askForDial(name: string, unit: string): Promise<number | undefined> {
  const meantBy = (typed = ''): number[] => numbersMeantBy(typed.replace(unit, ''));
  const typed = await answerTo<string>(
    text({
      message: `The number on the dial of ${name}, in ${unit}. Enter skips this`,
      validate: (each) => (each?.trim() && meantBy(each).length === 0 ? 'Type a number, such as 1234.5' : undefined),
    }),
  );
  const readings = meantBy(typed).toSorted((a, b) => a - b);
  if (readings.length < 2) return readings[0];
  const options = readings.map((value, index) => ({
    value,
    label: index === 0 ? `${value} ${unit}: the last three digits are decimals` : `${value} ${unit}, with no decimals`,
  }));
  return choose(`"${typed}" can be read in two ways. Which is right?`, options);
}
