// The boards of the site's model. Each says how to make it count, and what it keeps through a power cut.

export const SEND_MS = 10_000;
const INPUTS = ['1', '2'];

/** `reportMs` is the time from one report to the next, and `readMs` the most that a new connection needs to count. */
const andino = (type, place, settings) => ({
  ...{ type, ids: INPUTS, hasIds: true, reportMs: SEND_MS, readMs: 4.5 * SEND_MS, digits: '0123456789ABCDEF' },
  config: { settings: { send_interval_ms: SEND_MS, ...settings } },
  raw: (board, id) => board.counts[place + INPUTS.indexOf(id)],
  add(board, id, pulses) {
    if (pulses === 1) return board.pulse(Number(id));
    board.counts[place + INPUTS.indexOf(id)] = (this.raw(board, id) + pulses) % 2 ** 16;
    if (settings?.send_on_change) board.messageId = (board.messageId + 2 * pulses) % 2 ** 16;
  },
  /** A reed contact may come to rest closed. */
  rest(board, id, closed) {
    if (type === 'andino-x2') board.states[place + INPUTS.indexOf(id)] = closed;
  },
});

const s0 = (firmware) => ({
  ...{
    type: 's0',
    firmware,
    ids: INPUTS,
    keepsCounts: firmware === undefined,
    reportMs: 400,
    readMs: 4000,
    digits: '0123456789',
  },
  raw: (board, id) => board.channels[id].count,
  add(board, id, pulses) {
    board.channels[id].count += pulses - Math.min(1, pulses);
    if (pulses > 0) board.pulse(Number(id));
  },
});

const s0pcm = {
  ...{ type: 's0pcm', ids: INPUTS, reportMs: 10_000, readMs: 45_000, digits: '0123456789' },
  raw: (board, id) => board.totals[id - 1],
  // Many pulses at once came in intervals that nobody heard.
  add(board, id, pulses) {
    if (pulses > 3) board.totals[id - 1] += pulses;
    else board.pulse(Number(id), pulses);
  },
};

/** An emonTx goes on from the counts that it last saved. */
const sketch = {
  ...{
    type: 'lines',
    firmware: 'emontx',
    ids: ['pulse1', 'pulse2'],
    stepsBack: true,
    reportMs: 9850,
    readMs: 45_000,
    digits: '0123456789',
  },
  raw: (board, id) => board.fields[id] ?? 0,
  add(board, id, pulses) {
    board.fields[id] = this.raw(board, id) + pulses;
  },
  restart(board) {
    board.restart();
    for (const id of this.ids) board.fields[id] -= board.fields[id] % 200;
  },
};

/** A pulse stands for 1 mWh at 12 V. */
const AMPERES_A_COUNT = 1313 / 196_608_000;
const COUNTS_A_PULSE = 3.6 / (51.2 * AMPERES_A_COUNT);
const monitor = {
  ...{
    type: 'ina228',
    firmware: 'documented',
    ids: ['energy'],
    isMonitor: true,
    reportMs: 600,
    readMs: 6000,
    digits: '\x00\x7f\xff',
  },
  config: { settings: { sample_period_us: 65_000, window_ms: 500 } },
  raw: (board) => Math.round(board.chip.energy / COUNTS_A_PULSE),
  add(board, _, pulses) {
    board.load = () => ({ volts: 12, amperes: 0 });
    board.chip.energy += pulses * COUNTS_A_PULSE;
    board.chip.charge += (pulses * 3.6) / 12 / AMPERES_A_COUNT;
  },
};

export const KINDS = [
  andino('andino-x2', 1),
  s0('no-fram'),
  andino('andino-x1', 0, { send_on_change: true }),
  s0(),
  s0pcm,
  sketch,
  monitor,
];
