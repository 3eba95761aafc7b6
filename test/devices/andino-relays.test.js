import { describe, expect, test, vi } from 'vitest';
import { Rig } from '../support/rig.js';

const PLACES = { 1: 0, 2: 1, 3: 2, power: 3 };
const RESTORING = { relays: { 1: { restore: true }, 2: { restore: true }, 3: { restore: true } } };

/** `switchings` holds what the contacts really did. */
async function board(config, options) {
  const rig = await Rig.online({ type: 'andino-x2', ...config }, options);
  await rig.pass(60_000 + 2000);
  rig.switchings = [];
  rig.board.onRelay = (place, on) => rig.switchings.push({ place, on, atMs: performance.now() });
  return rig;
}

const contacts = (rig) => rig.switchings.map(({ on }) => on);
const states = (rig) => Object.keys(PLACES).map((id) => rig.out.last(`relay/${id}`));

describe('a relay', () => {
  test.each(['published', 'documented'].flatMap((firmware) => Object.keys(PLACES).map((id) => [id, firmware])))(
    '%s switches and toggles on the %s firmware',
    async (id, firmware) => {
      const rig = await board({}, { firmware });
      await rig.command(`relay/${id}/set`, 'ON');
      expect([rig.board.relays[PLACES[id]], rig.out.last(`relay/${id}`)]).toEqual([true, 'ON']);
      await rig.command(`relay/${id}/set`, 'TOGGLE');
      expect([contacts(rig), rig.out.last(`relay/${id}`)]).toEqual([[true, false], 'OFF']);
      expect(rig.lines.filter((line) => line.startsWith('POWR')).length).toBe(
        id !== 'power' ? 0 : firmware === 'published' ? 1 : 2,
      );
    },
  );

  test('that cannot be read is unknown at first, and is not toggled', async () => {
    const rig = await board();
    expect(states(rig)).toEqual(['OFF', 'OFF', 'None', 'None']);
    await expect(rig.command('relay/3/set', 'TOGGLE')).rejects.toThrow(/unknown/);
  });

  test('is unknown while the board confirms nothing, and an OFF follows the ON', async () => {
    const rig = await board();
    rig.toGateway = () => undefined;
    await expect(rig.command('relay/1/set', 'ON')).rejects.toThrow(/does not answer/);
    expect(rig.out.last('relay/1')).toBe('None');
    rig.toGateway = (bytes) => bytes;
    await rig.pass(12_000);
    expect([contacts(rig), rig.out.last('relay/1')]).toEqual([[true, false], 'OFF']);
  });

  test.each([
    ['set', 'ON'],
    ['pulse', '5'],
  ])('whose %s is not confirmed says that it may yet switch, and a refusal does not', async (command, payload) => {
    const rig = await board();
    rig.toBoard = () => undefined;
    await expect(rig.command(`relay/1/${command}`, payload)).rejects.toThrow(/does not answer.* may yet switch/);
    await expect(rig.command('relay/1/set', 'TOGGLE')).rejects.toThrow(/Send ON or OFF\.$/);
  });

  test('says that it may yet switch when the link is lost before the answer', async () => {
    const rig = await board();
    await rig.command('relay/1/set', 'OFF');
    rig.toBoard = () => void setTimeout(() => rig.disconnect(), 10);
    await expect(rig.command('relay/1/set', 'ON')).rejects.toThrow(/unplugged.* may yet switch/);
  });

  test('is switched although its command arrives damaged once', async () => {
    const rig = await board();
    rig.toBoard = () => {
      rig.toBoard = (later) => later;
      return Buffer.from('RXL1 1\r');
    };
    await rig.command('relay/1/set', 'ON');
    expect([contacts(rig), rig.out.last('relay/1')]).toEqual([[true], 'ON']);
  });

  test("is not reported on because of another's damaged reply, and never restored for it", async () => {
    const rig = await board(RESTORING);
    rig.toGateway = (bytes) => {
      rig.toGateway = (later) => later;
      return Buffer.from(bytes.toString().replace('REL1', 'REL3'));
    };
    await rig.command('relay/1/set', 'ON');
    expect(rig.out.all('relay/3')).not.toContain('ON');
    rig.board.restart();
    await rig.pass(1000);
    expect(rig.board.relays).toEqual([true, false, false, false]);
  });

  test('is not switched by a leftover in the buffer, nor by starting or stopping the gateway', async () => {
    const rig = await board(RESTORING);
    await rig.command('relay/3/set', 'ON');
    await rig.restartGateway(() => rig.board.receive(Buffer.from('RPU1 9')));
    await rig.pass(20_000);
    expect([contacts(rig), states(rig)]).toEqual([[true], ['OFF', 'OFF', 'ON', 'None']]);
  });

  test('gets the last word of a flood', async () => {
    const rig = await board();
    const flood = Array.from({ length: 10_000 }, (_, index) =>
      rig.submit(
        `relay/${1 + (index % 3)}/set`,
        index < 9997 ? ['ON', 'OFF', 'TOGGLE', 'OFF'][index % 4] : index === 9998 ? 'OFF' : 'ON',
      ),
    );
    const results = await rig.finish(Promise.allSettled(flood));
    expect(rig.board.relays).toEqual([true, true, false, false]);
    expect(rig.lines.filter((line) => line.startsWith('REL')).length).toBeLessThan(40);
    expect(results.filter(({ reason }) => reason && !['busy', 'replaced'].includes(reason.code))).toEqual([]);
  });
});

describe('a pulse', () => {
  test.each([0.1, 0.5, 1, 30, 254].flatMap((seconds) => ['1', 'power'].map((id) => [seconds, id])))(
    'of %s s on relay %s lasts that long, with no temperature reading in it',
    async (seconds, id) => {
      const rig = await board();
      rig.sent = [];
      await rig.command(`relay/${id}/pulse`, String(seconds));
      await rig.pass(seconds * 1000 + 5000);
      const [on, off, ...more] = rig.switchings;
      expect(Math.abs(off.atMs - on.atMs - seconds * 1000)).toBeLessThanOrEqual(50);
      expect([more, rig.out.last(`relay/${id}`)]).toEqual([[], 'OFF']);
      expect(
        rig.lines.slice(
          0,
          rig.lines.findIndex((line) => /^REL. 0/.test(line)),
        ),
      ).not.toContain('TEMP');
    },
  );

  test('is never sent twice, and ends on time even when its reply is lost', async () => {
    const rig = await board();
    rig.toGateway = () => undefined;
    await expect(rig.command('relay/1/pulse', '0.5')).rejects.toThrow(/does not answer/);
    await rig.pass(3000);
    expect([rig.lines.filter((line) => line.startsWith('RPU')), contacts(rig)]).toEqual([['RPU1 2'], [true, false]]);
  });

  test('ends although the gateway is killed, and is not restored', async () => {
    const rig = await board(RESTORING);
    await rig.command('relay/3/pulse', '1');
    await rig.restartGateway(
      async () => {
        await rig.pass(2100);
        rig.board.restart();
      },
      { killed: true },
    );
    await rig.pass(20_000);
    expect([contacts(rig), rig.out.last('relay/3')]).toEqual([[true, false], 'OFF']);
  });

  test('is ended when the gateway stops', async () => {
    const rig = await board();
    await rig.command('relay/1/pulse', '100');
    await rig.finish(rig.gateway.stop());
    expect(contacts(rig)).toEqual([true, false]);
  });

  test('is refused on a relay that was switched on', async () => {
    const rig = await board();
    await rig.command('relay/2/set', 'ON');
    await expect(rig.command('relay/2/pulse', '1')).rejects.toThrow(/switched on/);
  });

  test.each([
    ['2', 'ON', [true]],
    ['power', 'ON', [true]],
    ['1', 'ON', [true, false, true]],
    ['3', 'ON', [true, false, true]],
    ['1', 'OFF', [true, false]],
    ['2', 'OFF', [true, false]],
  ])('on relay %s, overruled by %s, ends in that state', async (id, state, expected) => {
    const rig = await board();
    await rig.command(`relay/${id}/pulse`, '3');
    await rig.command(`relay/${id}/set`, state);
    await rig.pass(20_000);
    expect([contacts(rig), rig.out.last(`relay/${id}`)]).toEqual([expected, state]);
  });

  test.each(['1', '2'])('that is over does not leave relay %s off by its old timer', async (id) => {
    const rig = await board();
    await rig.command(`relay/${id}/pulse`, '0.1');
    await rig.pass(200);
    await rig.command(`relay/${id}/set`, 'ON');
    await rig.pass(20_000);
    expect([rig.board.relays[PLACES[id]], rig.out.last(`relay/${id}`)]).toEqual([true, 'ON']);
  });
});

describe('when the board restarts', () => {
  const RESTARTS = {
    'on command': (rig) => rig.command('action/restart', 'PRESS'),
    'and STRT is missed': (rig) => rig.board.restart(false),
    'while the cable is out': async (rig) => {
      rig.disconnect();
      rig.board.restart();
      await rig.pass(1000);
      await rig.connect();
    },
    'while the gateway is down': (rig) => rig.restartGateway(() => rig.board.restart()),
    'and runs for long while the gateway is down': (rig) =>
      rig.restartGateway(async () => {
        rig.board.restart();
        await rig.pass(3600_000);
      }),
  };

  test.each(Object.keys(RESTARTS))('%s, relays read OFF or are restored, and the colours come back', async (how) => {
    const rig = await board({ relays: { 1: { restore: true }, 3: { restore: true } } });
    for (const id of Object.keys(PLACES)) await rig.command(`relay/${id}/set`, 'ON');
    await rig.command('led/2/set', '#ff8000');
    await RESTARTS[how](rig);
    await rig.pass(20_000);
    expect([rig.board.relays, states(rig)]).toEqual([
      [true, false, true, false],
      ['ON', 'OFF', 'ON', 'OFF'],
    ]);
    expect(rig.board.leds).toEqual([0, 950, 0]);
  });

  test('a relay that was switched off stays off', async () => {
    const rig = await board(RESTORING);
    await rig.command('relay/1/set', 'ON');
    await rig.command('relay/1/set', 'OFF');
    await rig.restartGateway(() => rig.board.restart(), { killed: true });
    await rig.pass(20_000);
    expect(contacts(rig)).toEqual([true, false]);
  });

  test.each(['1', '3'])(
    'after 14 hours without power, and its counts do not show it, relay %s is restored',
    async (id) => {
      const rig = await board(RESTORING);
      await rig.command(`relay/${id}/set`, 'ON');
      await rig.restartGateway(() => {
        vi.setSystemTime(Date.now() + 14 * 3600_000);
        const { messageId } = rig.board;
        rig.board.restart(false);
        rig.board.messageId = messageId + (14 * 3600) / 5;
      });
      await rig.pass(20_000);
      expect([contacts(rig), rig.out.last(`relay/${id}`), rig.problems]).toEqual([[true, false, true], 'ON', []]);
    },
  );

  test('not at all, a relay with restore gets its ON again and does not move, and another gets nothing', async () => {
    const rig = await board({ relays: { 3: { restore: true } } });
    for (const id of [2, 3]) await rig.command(`relay/${id}/set`, 'ON');
    rig.sent = [];
    await rig.restartGateway();
    await rig.pass(20_000);
    expect([contacts(rig), rig.lines.filter((line) => /^R(EL|PU)\d /.test(line))]).toEqual([[true, true], ['REL3 1']]);
  });
});

describe('a relay is not moved', () => {
  test.each(['1', '2', '3', 'power'].flatMap((id) => [0, 6000].map((pauseMs) => [id, pauseMs])))(
    'by the timer of a pulse that OFF has ended (relay %s, ON after %i ms)',
    async (id, pauseMs) => {
      const rig = await board();
      await rig.command(`relay/${id}/pulse`, '20');
      await rig.command(`relay/${id}/set`, 'OFF');
      await rig.pass(pauseMs);
      await rig.command(`relay/${id}/set`, 'ON');
      await rig.pass(60_000);
      expect([contacts(rig), rig.out.last(`relay/${id}`)]).toEqual([[true, false, true], 'ON']);
    },
  );

  test.each(['1', '3'])(
    "by a start of the gateway, long after a pulse's timer has dropped it (relay %s)",
    async (id) => {
      const rig = await board();
      await rig.command(`relay/${id}/pulse`, '5');
      await rig.command(`relay/${id}/set`, 'ON');
      await rig.restartGateway(() => rig.pass(600_000));
      await rig.pass(60_000);
      expect([contacts(rig), rig.out.last(`relay/${id}`)]).toEqual([[true, false], id === '1' ? 'OFF' : 'None']);
    },
  );

  test('by a command whose time runs out while it waits', async () => {
    const rig = await board();
    const busy = rig.submit('action/restart', 'PRESS');
    await expect(rig.finish(rig.submit('relay/1/set', 'ON', performance.now() + 50))).rejects.toThrow(
      /waited over 10 s/,
    );
    await rig.finish(busy);
    expect(contacts(rig)).toEqual([]);
  });

  test('by a command that a network has held up', async () => {
    const rig = await Rig.plugged({ type: 'andino-x2' });
    rig.remote = true;
    await rig.connect();
    await rig.pass(2000);
    const refused = expect(rig.submit('relay/2/pulse', '1')).rejects.toThrow();
    await rig.standStill(35_000);
    await refused;
    expect([rig.failure, rig.board.relays[1]]).toEqual([expect.stringMatching(/cannot run late/), false]);
  });

  test('for long by an echo on the port, and ends as it was last told', async () => {
    const rig = await board();
    rig.toGateway = (bytes) => {
      setTimeout(() => rig.failure || rig.deliver(bytes), 1);
      return bytes;
    };
    await rig.command('relay/1/set', 'ON').catch(() => {});
    await rig.command('relay/1/set', 'OFF').catch(() => {});
    await rig.pass(1000);
    expect(rig.problems).toEqual([expect.stringMatching(/^port_echo/)]);
    rig.toGateway = (bytes) => bytes;
    await rig.connect();
    await rig.pass(1000);
    expect([contacts(rig).length < 30, rig.board.relays[0], rig.out.last('relay/1')]).toEqual([true, false, 'OFF']);
  });
});

describe('interlocked relays', () => {
  const PAIR = { relays: { 1: { interlock: 'blind', restore: true }, 3: { interlock: 'blind', restore: true } } };

  async function watched(config = PAIR) {
    const rig = await board(config);
    rig.board.onRelay = () => rig.switchings.push({ on: rig.board.relays[0] && rig.board.relays[2] });
    return rig;
  }

  test('are never on together under a burst of commands, and the last one wins', async () => {
    const rig = await watched();
    const commands = [
      ['1/set', 'ON'],
      ['3/pulse', '2'],
      ['1/set', 'TOGGLE'],
      ['3/set', 'ON'],
      ['1/pulse', '0.1'],
    ];
    const burst = Array.from({ length: 200 }, (_, index) =>
      rig.submit(`relay/${commands[index % 5][0]}`, commands[index % 5][1]),
    );
    await rig.finish(Promise.allSettled(burst));
    await rig.command('relay/3/set', 'ON');
    await rig.pass(20_000);
    expect([contacts(rig).includes(true), contacts(rig).length > 6, rig.board.relays]).toEqual([
      false,
      true,
      [false, false, true, false],
    ]);
  });

  test('do not switch on while the other is not confirmed off', async () => {
    const rig = await watched();
    await rig.command('relay/1/set', 'ON');
    rig.toBoard = (bytes) => (bytes.includes('REL1') ? undefined : bytes);
    await expect(rig.command('relay/3/set', 'ON')).rejects.toThrow(/interlocked with relay 1/);
    expect(rig.board.relays).toEqual([true, false, false, false]);
  });

  test('are found whatever the case of the name, and the spaces around it', async () => {
    const rig = await watched({ relays: { 1: { interlock: 'blind' }, 3: { interlock: 'Blind ' } } });
    for (const id of [1, 3]) await rig.command(`relay/${id}/set`, 'ON');
    expect([contacts(rig).includes(true), rig.board.relays[2], rig.problems]).toEqual([false, true, []]);
  });

  test('are a problem while both are on, and neither is switched unasked', async () => {
    const rig = await board();
    for (const id of [1, 2]) await rig.command(`relay/${id}/set`, 'ON');
    const relays = { 1: { interlock: 'blind' }, 2: { interlock: 'blind' } };
    await rig.restartGateway(undefined, { config: { ...rig.config, relays } });
    await rig.pass(10_000);
    expect([rig.board.relays.slice(0, 2), rig.problems]).toEqual([
      [true, true],
      [expect.stringMatching(/^interlock_violated: Relay 1 and relay 2 of dev are both on/)],
    ]);
    await rig.command('relay/2/set', 'OFF');
    await rig.pass(1);
    expect(rig.problems).toEqual([]);
  });

  test('are a problem while a name has only one', async () => {
    const rig = await board({ relays: { 1: { interlock: 'blind' }, 3: { interlock: 'blnid' } } });
    expect(rig.problems).toEqual([
      expect.stringMatching(/^interlock_alone: Relay 1 .*"blind"/),
      expect.stringMatching(/^interlock_alone: Relay 3 .*"blnid"/),
    ]);
    await rig.gateway.configure({ dev: { ...rig.device.config, ...PAIR } });
    await rig.pass(1);
    expect(rig.problems).toEqual([]);
  });

  test.each([
    ['by an ON', [['1/set', 'ON']], undefined, 500],
    [
      'by an OFF and an ON',
      [
        ['1/set', 'ON'],
        ['1/set', 'OFF'],
      ],
      undefined,
      500,
    ],
    ['during a pulse', [['1/pulse', '20']], undefined, 500],
    ['with a pause that one of them sets', [['1/set', 'ON']], 2, 2000],
    ['with no pause', [['1/set', 'ON']], 0, 0],
  ])('rest when they are reversed %s', async (_, before, pauseS, pauseMs) => {
    const rig = await board({
      relays: { 1: { interlock: 'blind', interlock_pause_s: pauseS }, 3: { interlock: 'blind' } },
    });
    for (const [topic, payload] of [...before, ['3/set', 'ON']]) await rig.command(`relay/${topic}`, payload);
    const [, off, on] = rig.switchings;
    expect(contacts(rig)).toEqual([true, false, true]);
    expect(on.atMs - off.atMs).toBeGreaterThanOrEqual(pauseMs);
    expect(on.atMs - off.atMs).toBeLessThan(pauseMs + 200);
  });

  test('do not wait if the other has long been off, and do not start for an ON that an OFF follows in the pause', async () => {
    const rig = await board(PAIR);
    await rig.command('relay/3/set', 'OFF');
    await rig.pass(500);
    const askedAtMs = performance.now();
    await rig.command('relay/1/set', 'ON');
    expect(rig.switchings[0].atMs - askedAtMs).toBeLessThan(200);
    const reversal = expect(rig.submit('relay/3/set', 'ON')).rejects.toThrow(/taken its place/);
    await rig.pass(300);
    await rig.command('relay/3/set', 'OFF');
    await rig.finish(reversal);
    expect(contacts(rig)).toEqual([true, false]);
  });

  test('let an OFF through at once, during a long pause and during a restore', async () => {
    const relays = { 1: { interlock: 'blind', restore: true, interlock_pause_s: 5 }, 3: { interlock: 'blind' } };
    const rig = await board({ relays, settings: { send_interval_ms: 1000 } });
    const msToSwitchOff = async (id) => {
      const askedAtMs = performance.now();
      await rig.command(`relay/${id}/set`, 'OFF');
      return performance.now() - askedAtMs;
    };
    await rig.command('relay/1/set', 'ON');
    await rig.restartGateway();
    await rig.pass(1800);
    expect(await msToSwitchOff(1)).toBeLessThan(200);
    rig.submit('relay/3/set', 'ON').catch(() => {});
    await rig.pass(1000);
    expect(await msToSwitchOff(3)).toBeLessThan(200);
    await rig.pass(10_000);
    expect(contacts(rig)).toEqual([true, false]);
  });

  test('do not switch on if something else switches the other on during the pause', async () => {
    const rig = await watched();
    await rig.command('relay/1/set', 'ON');
    const reversal = expect(rig.submit('relay/3/set', 'ON')).rejects.toThrow(/relay 1 .*Something else/);
    await rig.pass(200);
    rig.board.receive(Buffer.from('REL1 1\r'));
    await rig.finish(reversal);
    expect(contacts(rig)).not.toContain(true);
  });

  test('obey the last OFF after a flood of reversals', async () => {
    const rig = await board(PAIR);
    const flood = Array.from({ length: 30 }, (_, index) => rig.submit(`relay/${index % 2 ? 1 : 3}/set`, 'ON'));
    const last = rig.submit('relay/1/set', 'OFF');
    await rig.finish(Promise.allSettled([...flood, last]));
    await last;
    expect(rig.board.relays[0]).toBe(false);
  });

  test('are not both restored, even if both were on before they were interlocked', async () => {
    const rig = await watched(RESTORING);
    for (const id of [1, 3]) await rig.command(`relay/${id}/set`, 'ON');
    await rig.restartGateway(() => rig.board.restart(), { config: { type: 'andino-x2', ...PAIR } });
    rig.switchings = [];
    await rig.pass(20_000);
    expect([contacts(rig).includes(true), rig.board.relays.filter(Boolean).length]).toEqual([false, 1]);
  });
});

test('off_after_broker_lost_s switches a relay off, for good, and no other', async () => {
  const rig = await board({ relays: { 1: { off_after_broker_lost_s: 30, restore: true } } });
  for (const id of [1, 2]) await rig.command(`relay/${id}/set`, 'ON');
  for (const [awayMs, relays] of [
    [27_000, [true, true]],
    [29_000, [false, true]],
    [undefined, [false, true]],
  ]) {
    rig.gateway.setBrokerConnection({ connected: !awayMs, awaySinceMs: awayMs && performance.now() - awayMs });
    await rig.pass(2000);
    expect(rig.board.relays.slice(0, 2)).toEqual(relays);
  }
  rig.board.restart();
  await rig.pass(20_000);
  expect(rig.board.relays[0]).toBe(false);
});

test('off_after_broker_lost_s also ends an ON that comes while the broker counts as away', async () => {
  const rig = await board({ relays: { 1: { off_after_broker_lost_s: 30 } } });
  rig.gateway.setBrokerConnection({ connected: true, awaySinceMs: performance.now() });
  await rig.pass(60_000);
  for (let round = 0; round < 2; round++) {
    await rig.command('relay/1/set', 'ON');
    await rig.pass(29_000);
    expect(rig.board.relays[0]).toBe(true);
    await rig.pass(2000);
    expect(rig.board.relays[0]).toBe(false);
  }
});

test('an ON that is still owed ends with the restore key', async () => {
  const rig = await board(RESTORING);
  await rig.command('relay/1/set', 'ON');
  rig.board.restart(false);
  rig.device.context.stored.relays[1].owes = 'on';
  await rig.restartGateway(() => {}, { config: { type: 'andino-x2' } });
  await rig.pass(20_000);
  expect(contacts(rig)).toEqual([true, false]);
});

test('restore waits 3 s for a copy that may still come', async () => {
  const rig = await board({ ...RESTORING, settings: { send_interval_ms: 1000 } });
  await rig.command('relay/1/set', 'ON');
  rig.findings = { otherGateway: 'unknown' };
  await rig.restartGateway(() => rig.board.restart());
  await rig.pass(2000);
  expect(rig.board.relays[0]).toBe(false);
  await rig.pass(2000);
  expect(rig.board.relays[0]).toBe(true);
});

test('a device that is being replaced restores no relay from its old state', async () => {
  const rig = await board({ relays: { 1: { restore: true } } });
  await rig.command('relay/1/set', 'ON');
  await rig.pass(10_000);
  rig.disconnect();
  rig.board.restart();
  rig.device.context.stored.relays[1].owes = 'on';
  const replaced = rig.device;
  await rig.command('action/start_afresh', 'dev');
  rig.device = replaced;
  await rig.connect();
  await rig.pass(5000);
  expect(rig.board.relays[0]).toBe(false);
});
