import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { counted, quick, ROOT, test } from '../support/e2e.js';

const COPY = 'bridge/memory/cellar/s0';
const totalsSeen = (mqtt) => [...new Set(mqtt.all('cellar/counter/0').flatMap(({ pulses }) => pulses ?? []))];

async function boardAt(world, count) {
  const device = await world.device('s0');
  device.board.channels[0].count = count;
  return device;
}

/** A gateway with a state folder and a config file of its own. */
function another(world, name, config) {
  return world.cli(['run', '--config', world.configure({ ...config, state_dir: name }, `${name}.yaml`)]);
}

/** The house has published 5000, and its card is gone. The new card finds a board that cannot be the same. */
async function askingNewCard(world) {
  const { mqtt, gateway } = await world.running({ cellar: (await boardAt(world, 5000)).config });
  await counted(mqtt, 5000);
  await gateway.stop();
  rmSync(world.path('state'), { recursive: true });
  const cellar = await boardAt(world, 900_000);
  const copy = mqtt.last(COPY);
  const asking = world.gateway({ devices: { cellar: cellar.config } });
  expect((await mqtt.problem('other_totals')).message).toMatch(/ 5000 pulses.* 900000 pulses.*take.*ignore/);
  cellar.board.pulse(0);
  await mqtt.sees('bridge/health', ({ problems }) => /900001/.test(problems[0]?.message));
  expect([totalsSeen(mqtt), mqtt.last(COPY)]).toEqual([[5000], copy]);
  return { mqtt, cellar, asking };
}

describe.concurrent('a second gateway under the same base topic', () => {
  test('that is started by hand beside the service changes no total', async ({ world }) => {
    const cellar = await boardAt(world, 5020);
    const devices = { cellar: cellar.config };
    const { mqtt } = await world.running(devices);
    await counted(mqtt, 5020);
    const { id } = mqtt.last(COPY).record;
    const twin = another(world, 'by-hand', { devices });
    await twin.says(/second_gateway/);
    await twin.stop();
    cellar.board.pulse(0);
    await counted(mqtt, 5021);
    expect([totalsSeen(mqtt), mqtt.all(COPY).filter(({ record }) => record.id !== id)]).toEqual([[5020, 5021], []]);
  });

  test.for([
    ['the same client id', undefined],
    ['a client id of its own', 'barn'],
  ])('with %s and its own board asks, until it has its own topic', async ([, clientId], { world }) => {
    // The barn's count would fit the house's copy, as after a restart of the board.
    const house = await boardAt(world, 5000);
    const barn = await boardAt(world, 600);
    const { mqtt } = await world.running({ cellar: house.config });
    await counted(mqtt, 5000);
    const devices = { cellar: barn.config };
    const second = another(world, 'barn', { devices, mqtt: { client_id: clientId } });
    await second.says(/other totals.*Another gateway was running/);
    for (const { board } of [house, barn]) for (let pulse = 0; pulse < 13; pulse++) board.pulse(0);
    await second.stop();
    another(world, 'barn', { devices, mqtt: { base_topic: 'barn' } });
    await counted(mqtt, 613, 'barn/cellar/counter/0');
    await counted(mqtt, 5013);
    expect(totalsSeen(mqtt).filter((pulses) => pulses < 5000 || pulses > 5013)).toEqual([]);
    await mqtt.sees('barn/bridge/health', ({ problems }) => problems.length === 0);
  });
});

describe.concurrent('other totals', () => {
  test('that are ignored are kept, and the question has outlasted a restart', async ({ world }) => {
    const { mqtt, asking } = await askingNewCard(world);
    await asking.stop();
    await mqtt.client.publishAsync(`tty2mqtt/${COPY}`, '', { retain: true, qos: 1 });
    await world.gateway().says(/other_totals/);
    await mqtt.sees('bridge/state', 'online');
    expect((await mqtt.command('cellar/action/other_totals', 'perhaps')).error).toMatch(/take.*ignore/);
    expect((await mqtt.command('cellar/action/other_totals', 'ignore')).ok).toBe(true);
    await counted(mqtt, 900_001);
    await mqtt.noProblem();
    await mqtt.sees(COPY, ({ record }) => record?.counters[0].pulses === 900_001);
    expect(world.stored('cellar/s0').kept).toMatchObject([{ counters: { 0: { pulses: 5000 } } }]);
    expect((await mqtt.command('cellar/action/other_totals', 'take')).error).toMatch(/no other totals/);
  });

  test('that are taken go on, with what was counted meanwhile', async ({ world }) => {
    const { mqtt } = await askingNewCard(world);
    expect((await mqtt.command('cellar/action/other_totals', 'take')).ok).toBe(true);
    expect(await counted(mqtt, 5001)).toMatchObject({ held: 895_000 });
    expect(world.stored('cellar/s0').kept).toMatchObject([{ counters: { 0: { pulses: 900_001 } } }]);
  });

  test('that come late are asked about, and are left on the broker', async ({ world }) => {
    const cellar = await boardAt(world, 35);
    const { mqtt } = await world.running({ cellar: cellar.config });
    await counted(mqtt, 35);
    const text = readFileSync(`${ROOT}test/fixtures/copy-format-3/cellar.s0.txt`, 'utf8');
    await mqtt.client.publishAsync(`tty2mqtt/${COPY}`, text, { retain: true, qos: 1 });
    await mqtt.problem('other_totals');
    cellar.board.pulse(0);
    await counted(mqtt, 36);
    // A state that is wrong is put right. By then the copy would have been too.
    await mqtt.client.publishAsync('tty2mqtt/cellar/availability', 'wrong', { retain: true, qos: 1 });
    await mqtt.sees('cellar/availability', 'wrong');
    await mqtt.sees('cellar/availability', 'online');
    expect(mqtt.last(COPY)).toEqual(JSON.parse(text));
    await mqtt.command('cellar/action/other_totals', 'take');
    await counted(mqtt, 1270);
  });
});

describe.concurrent('the upgrade from release 0.2', () => {
  test.for(['its folder', 'a new card'])(
    'asks nothing, with its copy on the broker and %s',
    async (card, { world }) => {
      if (card === 'its folder')
        cpSync(`${ROOT}test/fixtures/state-format-2`, world.path('state'), { recursive: true });
      const cellar = await boardAt(world, 37);
      const cabinet = await world.device('andino-x2');
      cellar.board.channels[1].count = 5_000_000;
      await world.broker();
      const mqtt = await world.listener();
      for (const key of ['cellar/s0', 'cabinet/andino-x2']) {
        const text = readFileSync(`${ROOT}test/fixtures/copy-format-2/${key.replace('/', '.')}.txt`);
        await mqtt.client.publishAsync(`tty2mqtt/bridge/memory/${key}`, text, { retain: true, qos: 1 });
      }
      const counters = { 0: { pulses_per_unit: 1000, unit: 'kWh' } };
      const gateway = world.gateway({ devices: { cellar: { ...cellar.config, counters }, cabinet: quick(cabinet) } });
      expect(await counted(mqtt, 1271)).toMatchObject({ reading: 5000.037 });
      await counted(mqtt, 77, 'cabinet/counter/1');
      await mqtt.sees(COPY, ({ format }) => format === 3);
      expect([totalsSeen(mqtt), gateway.stdout.includes('other_totals')]).toEqual([[1271], false]);
    },
  );
});

test.concurrent.runIf(existsSync('/dev/shm'))('a state folder in memory is a problem', async ({ world }) => {
  const folder = mkdtempSync('/dev/shm/tty2mqtt-test-');
  world.onEnd(() => rmSync(folder, { recursive: true, force: true }));
  const { mqtt } = await world.running({ cellar: (await boardAt(world, 5)).config }, { state_dir: folder });
  expect(await mqtt.problem('state_volatile')).toMatchObject({
    device: null,
    message: expect.stringContaining(folder),
  });
  await counted(mqtt, 5);
});
