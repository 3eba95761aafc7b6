import { expect, test } from 'vitest';
import { useVirtualTime } from '../support/rig.js';
import { KINDS } from './site/boards.js';
import { Site } from './site/site.js';
import { TroubledSite } from './site/troubled-site.js';

// The whole life of a site, in any order. SITE_LIVES=1000 runs more lives, from SITE_FIRST_SEED on. CI runs more.
const FIRST_SEED = Number(process.env.SITE_FIRST_SEED ?? 0);
const LIVES = Number(process.env.SITE_LIVES ?? KINDS.length);
const SEEDS = Array.from({ length: LIVES }, (_, index) => FIRST_SEED + index);

async function lived(site, seed, episodes) {
  useVirtualTime();
  await site.begin(seed);
  await site.live(episodes);
  const sinceLastCheck = site.story.slice(site.story.slice(0, -3).findLastIndex((line) => /check$/.test(line)) + 1);
  site.summary = [site.kind.type, ...sinceLastCheck].join('\n');
  expect(site.faults.slice(0, 2), site.summary).toEqual([]);
  expect(site.counted[site.ids[0]] - site.countedAtFirst[site.ids[0]]).toBeGreaterThan(episodes / 2);
  return site;
}

test.each(SEEDS)(
  'in ordinary life, the totals, rates and periods are right or marked, and nothing is asked (seed %i)',
  async (seed) => {
    const site = await lived(new Site(), seed, 20);
    expect([...site.questions], site.summary).toEqual([]);
  },
);

test.each(SEEDS)(
  'in trouble, no published total falls or exceeds the truth, and what is missing is held or asked about (seed %i)',
  (seed) => lived(new TroubledSite(), seed, 30),
);
