import { expect, test } from 'vitest';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { Rig } from '../support/rig.js';

// Commands, timers, lost lines and restarts in any order, against the simulated board. A witness that knows only what
// was asked judges each movement of a contact.

const STEPS = 60;
/** The longest that a board's timer outlasts a pulse: it is set to the next whole tick, and one more. */
const TIMER_SLACK_MS = 2100;

async function live(type, seed) {
  const random = seededRandom(seed);
  const pick = (options) => options[Math.floor(random() * options.length)];
  const rig = await Rig.online({ type, settings: { send_interval_ms: 1000 }, relays: { 1: { restore: true } } });
  const asked = [0, 1].map(() => ({ mayBeOn: false, mayDrop: false, staysOn: false, timersUntilMs: 0, offByMs: 0 }));
  const faults = [];
  let restarting = false;
  let moves = 0;
  rig.board.onRelay = (place, on) => {
    const { mayBeOn, mayDrop, timersUntilMs } = asked[place];
    moves++;
    if (on ? !mayBeOn : !(mayDrop || restarting || performance.now() <= timersUntilMs))
      faults.push(`relay ${place + 1} went ${on} unasked`);
  };

  const command = async (place, topic, payload) => {
    const relay = asked[place];
    const before = { ...relay };
    Object.assign(relay, { mayBeOn: payload !== 'OFF' || relay.mayBeOn, mayDrop: payload !== 'ON' || relay.mayDrop });
    const done = await rig.command(`relay/${place + 1}/${topic}`, payload).then(
      () => true,
      () => false,
    );
    if (topic === 'pulse')
      relay.timersUntilMs = Math.max(relay.timersUntilMs, performance.now() + payload * 1000 + TIMER_SLACK_MS);
    // What failed may or may not have happened.
    if (!done) return Object.assign(relay, { staysOn: false, offByMs: Infinity });
    Object.assign(relay, { mayBeOn: payload === 'ON', mayDrop: payload !== 'ON', staysOn: payload === 'ON' });
    relay.offByMs =
      payload === 'ON' ? Infinity : topic === 'pulse' ? performance.now() + payload * 1000 + TIMER_SLACK_MS : 0;
    // An OFF that met no trouble has ended the timer of the pulse before it.
    if (payload === 'OFF' && !lossy && !before.disturbed) relay.timersUntilMs = 0;
    if (topic === 'pulse') relay.disturbed = lossy;
  };

  let lossy = false;
  const losing = (bytes) => (lossy && random() < 0.3 ? undefined : bytes);
  rig.toBoard = losing;
  for (let step = 0; step < STEPS; step++) {
    const place = pick([0, 1]);
    const trouble = random();
    if (rig.failure) await rig.connect().catch(() => {});
    lossy = seed % 2 === 1 && random() < 0.3;
    if (lossy || trouble >= 0.85) for (const relay of asked) relay.disturbed = true;
    if (trouble < 0.4) await command(place, 'set', pick(['ON', 'OFF']));
    else if (trouble < 0.6) await command(place, 'pulse', pick(['0.1', '1', '5', '20']));
    else if (trouble < 0.85) await rig.pass(pick([50, 900, 3000, 30_000]));
    else if (trouble < 0.93) {
      lossy = false;
      await rig.restartGateway(() => rig.pass(pick([0, 4000])), { killed: random() < 0.5 });
    } else {
      restarting = true;
      rig.board.restart(random() < 0.7);
      restarting = false;
      Object.assign(asked[1], { mayBeOn: false, staysOn: false });
      for (const relay of asked) Object.assign(relay, { staysOn: false });
      await rig.pass(5000);
    }
    for (const [each, { offByMs }] of asked.entries())
      if (performance.now() > offByMs && rig.board.relays[each]) faults.push(`relay ${each + 1} is still on`);
  }
  lossy = false;
  await rig.pass(60_000);
  for (const [place, { staysOn, disturbed }] of asked.entries()) {
    if (staysOn && !disturbed && !rig.board.relays[place]) faults.push(`relay ${place + 1} did not stay on`);
    if (rig.out.last(`relay/${place + 1}`) !== (rig.board.relays[place] ? 'ON' : 'OFF'))
      faults.push(`relay ${place + 1} is published wrongly`);
  }
  return { faults, moves };
}

test.each(['andino-x2', 'andino-x1'].flatMap((type) => Array.from({ length: 30 }, (_, seed) => [type, seed])))(
  'no relay of an %s moves unasked (seed %i)',
  async (type, seed) => {
    const { faults, moves } = await live(type, seed);
    expect(faults).toEqual([]);
    expect(moves).toBeGreaterThan(5);
  },
);
