import { rmSync } from 'node:fs';
import { expect } from 'vitest';
import { quick, test, until } from '../support/e2e.js';
import { HomeAssistant } from './home-assistant.js';
import { takeScreenshot } from './page.js';

const HEAT = 'sensor.cellar_heat_pump';
const GAS = 'sensor.cellar_gas';
const WATER = 'sensor.cabinet_water';

test('long-term statistics equal the truth through a restart of each party, a dial, a new unit and a lost state folder', async ({
  world,
}) => {
  const cellar = await world.device('s0', { firmware: 'no-fram' });
  const cabinet = await world.device('andino-x2');
  cellar.board.channels[0].count = 1200;
  const broker = await world.broker();
  const home = await HomeAssistant.create(world, broker.port);
  const water = { 1: { name: 'Water', pulses_per_unit: 1, unit: 'L' } };
  const gas = { name: 'Gas', pulses_per_unit: 100, unit: 'm³', kind: 'gas' };
  const configWith = (counters) => ({
    devices: { cellar: { ...cellar.config, counters }, cabinet: quick(cabinet, { counters: water }) },
  });
  const inKwh = { 0: { name: 'Heat pump', pulses_per_unit: 1000, unit: 'kWh' }, 1: gas };

  // The smallest config: bare pulses, to which the units are added later.
  let gateway = world.gateway(configWith(undefined));
  expect((await home.sees('sensor.cellar_channel_0', 1200)).attributes.state_class).toBeUndefined();
  await gateway.stop();
  gateway = world.gateway(configWith(inKwh));
  for (const [id, total] of [
    [HEAT, 1.2],
    [GAS, 0],
    [WATER, 0],
  ])
    await home.sees(id, total);
  const price = { stat_cost: null, entity_energy_price: null, number_energy_price: 0.3 };
  const sources = [
    ['gas', GAS],
    ['water', WATER],
  ].map(([type, id]) => ({ type, stat_energy_from: id, stat_rate: `${id}_flow`, ...price }));
  const power = { power_config: { stat_rate: `${HEAT}_power` } };
  const grid = { type: 'grid', stat_energy_from: HEAT, ...power, ...price, cost_adjustment_day: 0 };
  await home.ask('energy/save_prefs', { energy_sources: [grid, ...sources] });

  let used = 0;
  const use = async (count = 10) => {
    for (const goal = used + count; used < goal; used++) {
      await until(() => cellar.board.channels[0].max === 250);
      for (const channel of [0, 1]) cellar.board.pulse(channel);
      cabinet.board.pulse(1);
    }
  };
  const settled = () =>
    Promise.all([
      home.sees(
        HEAT,
        (total, { unit_of_measurement: unit }) => Math.round(total * (unit === 'kWh' ? 1000 : 1)) === 1200 + used,
      ),
      home.sees(GAS, used / 100),
      home.sees(WATER, used),
    ]);
  const listener = [
    () =>
      home
        .call('number.cellar_heat_pump_reading', 'set_value', { value: 45_000 })
        .then(() => home.sees('sensor.cellar_heat_pump_reading', 45_000)),
    async () => {
      await gateway.stop('SIGKILL');
      await use();
      gateway = world.gateway();
    },
    async () => {
      await home.stop();
      await use();
      await home.start();
    },
    async () => {
      await broker.stop();
      await use();
      await broker.start();
    },
    async () => {
      for (const { board } of [cellar, cabinet]) board.restart();
      await until(() => cellar.board.channels[1].max === 250, 90_000);
    },
    async () => {
      await gateway.stop();
      rmSync(world.path('state'), { recursive: true });
      gateway = world.gateway();
    },
    async () => {
      world.configure(configWith({ ...inKwh, 0: { ...inKwh[0], pulses_per_unit: 1, unit: 'Wh' } }));
      gateway.process.kill('SIGHUP');
      await home.sees(HEAT, (_, { unit_of_measurement: unit }) => unit === 'Wh');
    },
    async () => {
      await gateway.stop();
      gateway = world.gateway(configWith(inKwh));
      await home.sees(HEAT, (_, { unit_of_measurement: unit }) => unit === 'kWh');
    },
  ];
  for (const trouble of listener) {
    await trouble();
    await use();
    await settled();
  }

  // The dashboard also wants the power and the flows, which are unknown until pulses have come at a steady pace.
  const pace = setInterval(() => use(1), 1500);
  await Promise.all(
    [`${HEAT}_power`, `${GAS}_flow`, `${WATER}_flow`].map((id) => home.sees(id, (rate) => rate > 0)),
  ).finally(() => clearInterval(pace));
  await settled();

  const inWh = (await home.history(HEAT)).map(({ state, attributes }) =>
    Math.round(state * (attributes.unit_of_measurement === 'kWh' ? 1000 : 1)),
  );
  expect(inWh.filter((total) => total < 1200 || total > 1200 + used)).toEqual([]);
  expect(
    (await home.history(`${HEAT}_cost`)).filter(({ state }) => Math.abs(state) > (0.3 * used) / 1000 + 0.001),
  ).toEqual([]);
  expect(
    (await home.ask('energy/validate')).energy_sources.flat().filter(({ type }) => type !== 'statistics_not_defined'),
  ).toEqual([]);

  // They are compiled 10 s after each fifth minute.
  const settledAtMs = Date.now();
  const query = {
    start_time: new Date(0).toISOString(),
    statistic_ids: [HEAT, GAS, WATER],
    period: '5minute',
    types: ['sum'],
  };
  const latest = async () =>
    Object.entries(await home.ask('recorder/statistics_during_period', query)).map(([id, rows]) => [id, rows.at(-1)]);
  const rows = await until(
    async () =>
      Date.now() % 1000 < 50 &&
      (await latest().then((all) => all.length === 3 && all.every(([, { end }]) => end >= settledAtMs) && all)),
    400_000,
  );
  expect(Object.fromEntries(rows.map(([id, { sum }]) => [id, Number(sum.toFixed(6))]))).toEqual({
    [HEAT]: used / 1000,
    [GAS]: used / 100,
    [WATER]: used,
  });
  expect([
    (await home.ask('energy/validate')).energy_sources.flat(),
    await home.ask('recorder/validate_statistics'),
  ]).toEqual([[], {}]);

  // Home Assistant says by itself that the broker was away.
  expect(
    home.complaints.filter(
      (line) => !/Disconnected from MQTT|Error returned from MQTT|Failed to connect to MQTT|reconnect/i.test(line),
    ),
  ).toEqual([]);
});

test("the demo's devices each write at most 2,500 rows an hour", async ({ world }) => {
  const [, port] = await world.cli(['demo', '--port', '0']).says(/mqtt:\/\/127.0.0.1:(\d+)[\s\S]*Heat pump.* W/);
  const demo = await world.listener(`mqtt://127.0.0.1:${port}`);
  // The demo's own broker speaks only 3.1.1, so its messages are passed on to Mosquitto.
  const broker = await world.broker();
  const relay = await world.listener();
  const home = await HomeAssistant.create(world, broker.port);
  const pass = (topic, payload) => relay.client.publish(topic, payload, { retain: true });
  for (const { topic, text } of demo.messages.splice(0))
    pass(topic.startsWith('homeassistant/') ? topic : `tty2mqtt/${topic}`, text);
  demo.client.on('message', pass);
  for (const id of ['sensor.bench_power', HEAT, WATER]) await home.sees(id, (value) => value > 0);

  // The first minute uses up what may go out in a burst.
  const windows = () => demo.all('bench/measurement').length;
  await until(() => windows() >= 60, 120_000);
  const fromMs = Date.now();
  await until(() => windows() >= 240, 300_000);
  const perHour = { cellar: 0, cabinet: 0, bench: 0 };
  for (const { entity_id: id, unique_id: key } of (await home.entities()).filter(
    ({ unique_id: each }) => each.split(':')[2] in perHour,
  )) {
    const rows = (await home.history(id)).filter(({ last_updated: time }) => Date.parse(time) >= fromMs);
    perHour[key.split(':')[2]] += Math.round((rows.length * 3600_000) / (Date.now() - fromMs));
  }
  console.log(`Home Assistant ${(await home.rest('config')).version} writes these rows an hour:`, perHour);
  expect(Object.values(perHour).map((rows) => rows > 100 && rows <= 2500)).toEqual([true, true, true]);
  if (process.env.SCREENSHOT) await takeScreenshot(world, home, HEAT, process.env.SCREENSHOT);
});
