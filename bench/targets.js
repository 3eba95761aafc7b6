import { median, report } from './figures.js';

/** What the project holds itself to. Each is met if its median is no more than `atMost`. */
const TARGETS = {
  cpu: { title: 'CPU at 1 kHz / Node-RED', atMost: 0.045 },
  idle: { title: 'CPU with two idle counters', unit: '% of a core', atMost: 0.05 },
  memory: { title: 'Peak memory', unit: 'MiB', atMost: 72 },
  line: { title: 'From a line to its message / Node-RED', atMost: 0.8 },
  command: { title: 'From a command to its bytes / Node-RED', atMost: 0.8 },
  start: { title: 'The start with an existing state folder / Node-RED', atMost: 0.35 },
};

const measured = [];

/** Reports a target's figures, and keeps them for the summary. `detail` tells several rows of one target apart. */
export function reportTarget(key, values, detail = '') {
  measured.push({ key, values, detail });
  reportRow(measured.at(-1));
}

function reportRow({ key, values, detail }) {
  const { title, unit, atMost } = TARGETS[key];
  report(`${title} ${detail}`, values, unit, atMost);
}

/** Lists all targets side by side, if any was measured. False if one is missed. */
export function summariseTargets() {
  if (measured.length === 0) return true;
  console.log('The targets');
  for (const [key, { title }] of Object.entries(TARGETS)) {
    const rows = measured.filter((row) => row.key === key);
    if (rows.length === 0) console.log(`  ${title}: not measured in this run`);
    for (const row of rows) reportRow(row);
  }
  return measured.every(({ key, values }) => median(values) <= TARGETS[key].atMost);
}
