import { createHash } from 'node:crypto';
import { DEVICE_NAME } from '../../config/index.ts';

const LONGEST_STEM = 48;
/** The letters that are not just another one with an accent. */
const SPELT_OUT: Record<string, string> = {
  ä: 'ae',
  ö: 'oe',
  ü: 'ue',
  ß: 'ss',
  æ: 'ae',
  ø: 'oe',
  œ: 'oe',
  ł: 'l',
  đ: 'd',
  ð: 'd',
  þ: 'th',
  ı: 'i',
};

/**
 * The key for a name: `keller_sued` for "Keller Süd". A name that is a key already stays as it is.
 * A new card finds its totals by this key, so the result for a name must never change.
 */
export function keyFor(name: string): string {
  if (DEVICE_NAME.test(name)) return name;
  const folded = name.normalize('NFKC').toLowerCase().trim().replace(/\s+/g, ' ');
  const latin = folded
    .replace(/./gu, (letter) => SPELT_OUT[letter] ?? letter)
    .normalize('NFD')
    .replace(/\p{M}/gu, '');
  const stem = (latin.match(/[a-z\d]+/g) ?? []).join('_');
  const losesLetters = /[\p{L}\p{N}]/u.test(latin.replace(/[a-z\d]/g, ''));
  if (stem && !losesLetters && stem.length <= LONGEST_STEM) return stem;
  // A stem that has lost letters may be another name's too, so a hash keeps them apart.
  const digest = createHash('sha256').update(folded).digest('hex').slice(0, 6);
  return `${stem.slice(0, LONGEST_STEM) || 'device'}_${digest}`;
}
