import { expect, test } from 'vitest';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { Cabinet, pass } from '../support/cabinet.js';
import { HOUSE, HouseWitness } from '../support/house-witness.js';

// Commands, late commands, presses, leaks, deaf and stalled boards, damaged digits, restarts, kills, swaps and reloads in
// any order. The oracle is the boards' own pins, and knows only what was asked and what was answered.

const LIVES = Number(process.env.RELAY_LIVES ?? 3);
const STEPS = 70;
const LOOK_MS = 250;
/** After an OFF, the relay is off or a problem stands within this time. */
const SOON_MS = 4000;
/** A gateway needs no longer than this, once all is well again. */
const RECOVERY_MS = 20_000;
const TIMER_SLACK_MS = 2000;
const RELAYS = ['a/1', 'a/2', 'a/3', 'b/1', 'b/2', 'b/3'];

function devicesOf(type, { maxOnS = 40, name } = {}) {
  const settings = { send_interval_ms: 1000, ...(type === 'andino-x1' && { shield: 1 }) };
  const motor = { interlock: 'motor' };
  return {
    a: { type, name, settings, relays: { 1: { restore: true }, 2: { max_on_s: maxOnS }, 3: motor } },
    b: { type, settings, relays: { 1: motor, 3: { max_on_s: 300 } } },
    c: { type, settings, ...HOUSE },
  };
}

/** What one relay may do. */
class Witness {
  /** The relay has a reason to be on until then. */
  reasonUntilMs = 0;
  /** The board's own timer ends the pulse by then, whatever becomes of the gateway. */
  timerEndMs = Infinity;
  offAskedAtMs;
  /** The orders that have no result yet. */
  open = new Set();
  /** A line that switches on may wait in a stalled cable. */
  mayRunLate = false;
  /** An unconfirmed ON may have cancelled a pulse's timer. After a kill, the next gateway waits that timer out. */
  mayLackTimer = false;

  get hasReason() {
    return performance.now() <= this.reasonUntilMs || this.open.size > 0;
  }

  endReason() {
    this.reasonUntilMs = Math.min(this.reasonUntilMs, performance.now());
  }

  onOff() {
    this.endReason();
    this.mayLackTimer = false;
    this.offAskedAtMs = performance.now();
    for (const order of this.open) order.isOverruled = true;
  }

  onOrder(lastsMs) {
    const order = { lastsMs };
    this.open.add(order);
    Object.assign(this, { offAskedAtMs: undefined, timerEndMs: Infinity });
    return order;
  }

  /** With no result, the gateway was killed, and the order may have run. */
  onResult(order, result) {
    if (!this.open.delete(order)) return;
    const endMs = performance.now() + order.lastsMs;
    if (result?.code === 'unconfirmed' && this.hasReason) this.mayLackTimer = true;
    if (result?.ok && this.open.size === 0) this.timerEndMs = endMs + TIMER_SLACK_MS;
    // The order's last line may still be on the wire.
    this.reasonUntilMs = Math.max(this.reasonUntilMs, performance.now() + 5);
    if (order.isOverruled) return;
    if (result?.ok) this.reasonUntilMs = endMs;
    if (!result) this.reasonUntilMs = Math.max(this.reasonUntilMs, endMs);
  }
}

async function live(type, seed) {
  const random = seededRandom(seed);
  const pick = (options) => options[Math.floor(random() * options.length)];
  let maxOnS = 40;
  const cabinet = await Cabinet.running(devicesOf(type));
  const witnesses = Object.fromEntries(RELAYS.map((relay) => [relay, new Witness()]));
  const witnessesOf = (name) => RELAYS.filter((relay) => relay[0] === name).map((relay) => witnesses[relay]);
  const faults = new Set();
  const story = [];
  const fault = (text) =>
    faults.size > 0 || faults.add(`${text} at ${performance.now()}, after: ${story.slice(-8).join('; ')}`);
  const house = new HouseWitness(cabinet, fault);
  let wellSinceMs = 0;
  let isRunning = true;
  let motorOff = { atMs: 0 };

  cabinet.onMove = (name, id, on) => {
    const relay = `${name}/${id}`;
    if (name === 'c') return house.onMove(relay, on);
    if (on && !witnesses[relay].hasReason && !witnesses[relay].mayRunLate) fault(`${relay} went on for no reason`);
    if (relay !== 'a/3' && relay !== 'b/1') return;
    if (cabinet.isOn('a/3') && cabinet.isOn('b/1')) fault('the motor is driven both ways');
    if (on && motorOff.relay !== relay && performance.now() - motorOff.atMs < 500) fault('the motor had no rest');
    if (!on) motorOff = { relay, atMs: performance.now() };
  };
  const look = () => {
    const nowMs = performance.now();
    const problems = isRunning ? cabinet.gateway.snapshot().problems : [];
    house.look(isRunning);
    for (const [relay, witness] of Object.entries(witnesses)) {
      const isSettled = nowMs > wellSinceMs + RECOVERY_MS && witness.open.size === 0;
      if (
        isSettled &&
        ![null, cabinet.isOn(relay)].includes(cabinet.shown(relay)) &&
        nowMs > witness.reasonUntilMs + 3000
      )
        fault(`${relay} is shown wrongly`);
      if (!cabinet.isOn(relay)) continue;
      const isTold = problems.some(({ code, device }) => code === 'off_owed' && device === relay[0]);
      if (isRunning && nowMs > (witness.offAskedAtMs ?? Infinity) + SOON_MS && !isTold)
        fault(`${relay} is on after its OFF, and no problem says so`);
      if (isSettled && nowMs > witness.reasonUntilMs + SOON_MS) fault(`${relay} is on for no reason`);
      if (nowMs > witness.timerEndMs) fault(`${relay} is on beyond its end`);
    }
  };
  const watch = async (ms) => {
    for (let leftMs = ms; leftMs > 0; leftMs -= ms > 20_000 ? 4 * LOOK_MS : LOOK_MS) {
      await pass(Math.min(leftMs, ms > 20_000 ? 4 * LOOK_MS : LOOK_MS));
      look();
    }
  };

  const useHouse = async () => {
    const what = pick(['OPEN', 'CLOSE', 'STOP', 'STEP', '15', '50', '80', 'press', 'press', 'damage', 'water']);
    const isWell = performance.now() > wellSinceMs + RECOVERY_MS;
    const { c: wire } = cabinet.wires;
    story.push(`${performance.now()} house ${what}`);
    if (what === 'press') house.press();
    else if (what === 'damage') {
      const [place, digit] = [pick([9, 14, 19]), pick('129F')];
      wire.damage = (text) => (text[0] === ':' ? text.slice(0, place) + digit + text.slice(place + 1) : text);
      // Two reports in a row that are damaged alike would be believed.
      await watch(3000);
    } else if (what === 'water') {
      const litres = pick([10, 45]);
      for (let left = litres; left > 0; left--) await pass(100).then(() => house.drip());
      await watch(4000);
      if (isWell && litres === 45 && (!house.hasAlarm || cabinet.isOn('b/2'))) fault('a burst has shut no valve');
      await cabinet.command('c/counter/1/leak', 'clear');
    } else {
      house.onCommand(what);
      void cabinet.submit('c/cover/blind/set', what, { deadlineMs: performance.now() + 10_000 });
    }
    const waitMs = pick([5, 700, 3000, 20_000]);
    await watch(waitMs);
    const target = { OPEN: 100, CLOSE: 0 }[what] ?? Number(what);
    if (isWell && waitMs === 20_000 && Math.abs(house.motor.position - target) > 2 && !house.isPressed)
      fault(`the cover is at ${house.motor.position} after ${what}`);
  };

  let lastRelay = RELAYS[0];
  /** Most faults need two commands for one relay, or a command for the board that is in trouble. */
  const command = async (name) => {
    if (name === 'c' || (!name && random() < 0.4)) return useHouse();
    const near = RELAYS.filter((each) => !name || each[0] === name);
    const relay = random() < 0.4 && near.includes(lastRelay) ? lastRelay : pick(near);
    lastRelay = relay;
    const witness = witnesses[relay];
    const payload = pick(['ON', 'ON', 'OFF', 'OFF', '0.3', '5', '30', '280']);
    const isLate = random() < 0.1;
    const limitS = { 'a/2': maxOnS, 'b/3': 300 }[relay] ?? Infinity;
    const topic = `${relay.replace('/', '/relay/')}/${payload[0] === 'O' ? 'set' : 'pulse'}`;
    story.push(`${performance.now()} ${topic} ${payload}${isLate ? ' late' : ''}`);
    if (payload === 'OFF') witness.onOff();
    const order = payload !== 'OFF' && !isLate && witness.onOrder(1000 * (payload === 'ON' ? limitS : payload));
    const answered = cabinet.submit(topic, payload, { deadlineMs: performance.now() + (isLate ? -1000 : 10_000) });
    void answered.then((result) => witness.onResult(order, result));
    await watch(pick([5, 5, 100, 1500]));
  };
  /** Commands go on while the trouble lasts. */
  const trouble = async (what, begin, end, ms) => {
    story.push(`${performance.now()} ${what} for ${ms}`);
    wellSinceMs = Infinity;
    await begin();
    for (let left = pick([0, 1, 3]); left > 0 && isRunning; left--) await command(/^([abc]) /.exec(what)?.[1]);
    await watch(ms);
    await end();
    wellSinceMs = performance.now();
  };
  const down = async (isKilled) => {
    if (!isKilled) await cabinet.stop();
    for (const witness of Object.values(witnesses)) for (const order of witness.open) witness.onResult(order);
    cabinet.kill();
    isRunning = false;
  };
  const up = () => {
    cabinet.start();
    isRunning = true;
    for (const witness of Object.values(witnesses)) {
      witness.offAskedAtMs &&= performance.now();
      if (witness.mayLackTimer) witness.reasonUntilMs = Math.max(witness.reasonUntilMs, performance.now() + 270_000);
    }
  };
  const replug = async (name, isSwapped) => {
    const wires = isSwapped ? [cabinet.wires.a, cabinet.wires.b] : [cabinet.wires[name]];
    for (const wire of wires) wire.unplug();
    if (isSwapped) cabinet.swapPorts('a', 'b');
    await watch(600);
    for (const wire of wires) wire.isPlugged = true;
  };

  for (let step = 0; step < STEPS; step++) {
    const name = pick(['a', 'b', 'c']);
    const wire = cabinet.wires[name];
    const flag = (key, value) => () => Object.assign(wire, { [key]: value });
    const ms = pick([300, 3000, 8000]);
    const chance = random();
    // Trouble is to meet a cover that moves.
    if (chance >= 0.6 && random() < 0.4) await useHouse();
    if (chance < 0.4) await command();
    else if (chance < 0.6) await watch(pick([900, 5000, 25_000, 25_000, 25_000, 150_000]));
    else if (chance < 0.66) await trouble(`${name} deaf`, flag('isDeaf', true), flag('isDeaf', false), ms);
    else if (chance < 0.7) await trouble(`${name} mute`, flag('isMute', true), flag('isMute', false), ms);
    else if (chance < 0.77) {
      const stall = () => {
        wire.stall();
        house.mayRunLate = name === 'c';
        for (const witness of witnessesOf(name)) Object.assign(witness, { mayRunLate: true, timerEndMs: Infinity });
      };
      const flow = () => {
        wire.flow();
        house.mayRunLate = false;
        for (const witness of witnessesOf(name)) witness.mayRunLate = false;
      };
      await trouble(`${name} stalled`, stall, flow, ms);
    } else if (chance < 0.81) await trouble(`${name} unplugged`, () => wire.unplug(), flag('isPlugged', true), ms);
    else if (chance < 0.88) {
      const isKilled = random() < 0.7;
      await watch(pick([0, 0, 15_000]));
      await trouble(isKilled ? 'killed' : 'stopped', () => down(isKilled), up, pick([0, 4000, 60_000]));
    } else if (chance < 0.93) {
      const restart = () => {
        for (const witness of witnessesOf(name)) if (witness !== witnesses['a/1']) witness.endReason();
        if (name === 'c') house.restartedAtMs = performance.now();
        if (random() < 0.5) wire.board.restart();
        else wire.restartWithDamagedBanner();
        return pass(10);
      };
      await trouble(`${name} restarts`, restart, () => {}, 300);
    } else if (chance < 0.97) {
      // Only their counts tell two boards apart.
      await watch(5000);
      for (let pulses = 0; pulses < 100; pulses++) {
        cabinet.wires[cabinet.wires.a.board.counts[1] >= cabinet.wires.b.board.counts[1] ? 'a' : 'b'].board.pulse(1);
        await pass(100);
      }
      await watch(3000);
      const swap = () => replug(name, true);
      const swapAndConnect = async () => {
        await swap();
        await watch(pick([600, 3000]));
      };
      await trouble('swapped', swapAndConnect, swap, ms);
    } else {
      maxOnS = pick([2, 40, 400]);
      story.push(`${performance.now()} reload ${maxOnS}`);
      await cabinet.reload(devicesOf(type, { maxOnS, name: pick(['Left', undefined]) }));
      const valve = witnesses['a/2'];
      for (const order of valve.open) order.lastsMs = Math.max(order.lastsMs, maxOnS * 1000);
      valve.reasonUntilMs = Math.min(valve.reasonUntilMs, performance.now() + maxOnS * 1000);
    }
  }
  await watch(2 * RECOVERY_MS);
  return { faults: [...faults], moves: cabinet.moves.length };
}

test.each(['andino-x2', 'andino-x1'].flatMap((type) => Array.from({ length: LIVES }, (_, seed) => [type, seed])))(
  'the relays and the cover of three %s move only for a reason, and until their end (seed %i)',
  async (type, seed) => {
    const { faults, moves } = await live(type, seed);
    expect(faults).toEqual([]);
    expect(moves).toBeGreaterThan(3);
  },
);
