import { cpSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { UNITS_BY_QUANTITY } from '../../dist/devices/index.js';
import { encodeCopy } from '../../dist/storage/index.js';
import { quick, ROOT, until } from '../support/e2e.js';
import { World } from '../support/world.js';
import { HomeAssistant } from './home-assistant.js';
import { addPhone } from './phone.js';

// One house for all: each test goes on from the one before.
const world = new World();
let home, mqtt, gateway, devices, cellar, cabinet, bench, shed, phone;

const enabled = async (prefix) =>
  (await home.entities())
    .filter(({ entity_id: id, disabled_by: by }) => !by && id.includes(`.${prefix}_`))
    .map(({ entity_id: id }) => id);
const ownedBy = async (name) => (await home.entities()).filter(({ unique_id: id }) => id.split(':')[2] === name);

async function showsWholeMessage(pattern) {
  const { attributes } = await home.sees('binary_sensor.cellar_problem', (_, { problems }) => pattern.test(problems));
  const [message] = attributes.problems[0].split(' In a shell');
  const { state: head } = await home.sees('sensor.cellar_problem', (state) => message.startsWith(`${state} `));
  await home.sees('sensor.cellar_problem_details', message.slice(head.length + 1));
}

beforeAll(async () => {
  cellar = await world.device('s0', { firmware: 'both' });
  cabinet = await world.device('andino-x2', { firmware: 'documented' });
  bench = await world.device('ina228');
  shed = await world.device('andino-x1');
  bench.board.load = () => ({ volts: 12.02, amperes: 1 });
  devices = {
    cellar: { ...cellar.config, counters: { 0: { name: 'Heat pump', pulses_per_unit: 1000, unit: 'kWh' } } },
    cabinet: quick(cabinet, {
      counters: {
        1: { name: 'Gas', pulses_per_unit: 100, unit: 'm³', kind: 'gas' },
        2: { name: '{{ Tée }} "pot"', pulses_per_unit: 2, unit: "cup's" },
        3: { name: 'Water', pulses_per_unit: 1, unit: 'L', leak_after_h: 0.0005, leak_pause_min: 0.1 },
      },
      relays: { 1: { name: 'Pump' }, 2: { name: 'Gate', pulse_s: 0.2 } },
    }),
    bench: { ...bench.config, register_access: 'reg_write' },
    shed: { ...shed.config, settings: { shield: 1 } },
  };
  home = await HomeAssistant.create(world, (await world.broker()).port);
  mqtt = await world.listener();
  gateway = world.gateway({ devices });
  for (const id of [
    'sensor.cellar_heat_pump',
    'sensor.cabinet_temperature',
    'sensor.bench_energy',
    'sensor.shed_counter_3',
  ])
    await home.sees(id, (state) => !Number.isNaN(Number(state)));
});
afterAll(() => world.end());

test("a board with one meter shows what a person wants, under ids from the user's names", async () => {
  const ofTheMeter = {
    sensor: ['', '_power', '_today', '_reading'],
    number: ['_reading', '_shortest_pulse', '_longest_pulse'],
    button: ['_book_held_pulses', '_discard_held_pulses'],
  };
  const expected = Object.entries(ofTheMeter).flatMap(([platform, ends]) =>
    ends.map((end) => `${platform}.cellar_heat_pump${end}`),
  );
  const answers = ['take', 'ignore'].map((choice) => `button.cellar_${choice}_other_totals`);
  const health = [
    ...['problem', 'connection'].map((end) => `binary_sensor.cellar_${end}`),
    ...['problem', 'problem_details', 'last_command'].map((end) => `sensor.cellar_${end}`),
  ];
  expect((await enabled('cellar')).sort()).toEqual([...expected, 'light.cellar_led', ...health, ...answers].sort());
});

test('the unique ids of release 0.1 are all there', async () => {
  const keys = [
    'counter_0_total',
    'counter_0_rate',
    'counter_0_reading',
    'counter_0_pulses',
    'counter_2_total',
    'setting_channels_1_enabled',
    'light_1',
  ];
  expect((await ownedBy('cellar')).map(({ unique_id: id }) => id)).toEqual(
    expect.arrayContaining(keys.map((key) => `tty2mqtt:tty2mqtt:cellar:${key}`)),
  );
});

test('each sensor is shown with the decimals that it needs', async () => {
  const decimals = async (id) =>
    (await home.ask('config/entity_registry/get', { entity_id: `sensor.${id}` })).options.sensor
      .suggested_display_precision;
  await home.sees('sensor.bench_voltage', (volts) => Math.abs(volts - 12.02) < 0.001);
  expect(
    await Promise.all(
      ['bench_voltage', 'cabinet_gas_flow', 'cellar_heat_pump', 'cellar_heat_pump_power', 'cabinet_gas_reading'].map(
        decimals,
      ),
    ),
  ).toEqual([2, 3, 3, 0, 3]);
});

test('a sensor follows the dial with no statistics, and the number that sets it stays still', async () => {
  const sensor = 'sensor.cabinet_gas_reading';
  const number = 'number.cabinet_gas_reading';
  await home.sees(number, 'unknown');
  await home.call(number, 'set_value', { value: 12_345.67 });
  expect((await home.sees(sensor, 12_345.67)).attributes.state_class).toBeUndefined();
  const set = await home.sees(number, 12_345.67);
  cabinet.board.pulse(1);
  await home.sees(sensor, 12_345.68);
  expect((await home.sees(number, 12_345.67)).last_updated).toBe(set.last_updated);
  const offered = (await home.ask('recorder/list_statistic_ids')).map(({ statistic_id: id }) => id);
  expect([offered.includes('sensor.cabinet_gas'), offered.includes(sensor)]).toEqual([true, false]);
});

test('a press that is too short for the state of an input is an event', async () => {
  await home.sees('event.shed_input_2_press', 'unknown');
  shed.board.pulse(2);
  const { attributes } = await home.sees('event.shed_input_2_press', (state) => Date.parse(state) > 0);
  expect(attributes).toMatchObject({ event_type: 'press', count: 1, device_class: 'button' });
  await home.sees('binary_sensor.shed_input_2', 'off');
});

test("an LED is not one of its room's lights", async () => {
  const { area_id: area } = await home.ask('config/area_registry/create', { name: 'Basement' });
  const { device_id: deviceId } = await home.ask('config/entity_registry/get', { entity_id: 'light.cellar_led' });
  await home.ask('config/device_registry/update', { device_id: deviceId, area_id: area });
  await home.call('light.cellar_led', 'turn_on', { rgb_color: [0, 255, 0] });
  await home.sees('light.cellar_led', 'on');
  await home.rest('services/light/turn_off', { area_id: area });
  await home.call('light.cellar_led', 'turn_on', { rgb_color: [0, 0, 255] });
  await home.sees('light.cellar_led', (_, { rgb_color: color }) => `${color}` === '0,0,255');
  expect(mqtt.all('cellar/led/1/set').filter(({ state }) => state === 'OFF')).toEqual([]);
});

test('a refused setting shows why', async () => {
  await home.call('number.cellar_heat_pump_shortest_pulse', 'set_value', { value: 255 });
  await home.sees('sensor.cellar_last_command', (state) => /^Refused: .*must be below max_pulse_ms/.test(state));
});

test('a stream that is off or gives nothing leaves no power behind, and its problem shows', async () => {
  await home.call('switch.bench_streaming', 'turn_off');
  await home.sees('sensor.bench_power', 'unknown');
  await home.call('switch.bench_streaming', 'turn_on');
  await home.sees('sensor.bench_power', (watts) => watts > 12);
  bench.board.flags = 0x01;
  await home.sees('sensor.bench_power', 'unknown');
  await home.sees(
    'binary_sensor.bench_problem',
    (state, { problems }) => state === 'on' && /not calibrated/.test(problems[0]),
  );
  await home.sees('binary_sensor.cellar_problem', 'off');
  bench.board.flags = 0x05;
  await home.sees('binary_sensor.bench_problem', 'off');
});

test('an unplugged device is unavailable but for its problem, and held pulses have a button', async () => {
  const book = 'button.cellar_heat_pump_book_held_pulses';
  await home.sees('binary_sensor.cellar_connection', 'on');
  await home.sees('sensor.cellar_problem', 'No problem');
  await home.sees(book, 'unavailable');
  await cellar.unplug();
  await home.sees('sensor.cellar_heat_pump', 'unavailable');
  await home.sees('binary_sensor.cellar_problem', 'on');
  await home.sees('binary_sensor.cellar_connection', 'off');
  await home.sees('sensor.cellar_problem', (state) => state.includes(cellar.config.port));
  await home.sees('sensor.tty2mqtt_problem', 'See the device cellar');
  cellar.board.channels[0].count = 5_000_000;
  await cellar.plug();
  await home.sees('binary_sensor.cellar_problem', (_, { problems }) => /are held/.test(problems));
  await showsWholeMessage(/are held/);
  await home.sees('sensor.cellar_heat_pump', 0);
  await home.sees(book, 'unknown');
  await home.sees('button.cabinet_gas_book_held_pulses', 'unavailable');
  await home.call(book, 'press');
  await home.sees('sensor.cellar_heat_pump', 5000);
  await home.sees(book, 'unavailable');
});

test('other totals on the broker show as a problem, and each answer has a button', async () => {
  const topic = 'bridge/memory/cellar/s0';
  for (const [choice, total] of [
    ['ignore', 5000],
    ['take', 5007],
  ]) {
    const { record } = await mqtt.sees(topic, (copy) => copy.writer !== 'another');
    const counters = { ...record.counters, 0: { ...record.counters[0], added: record.counters[0].added + 7000 } };
    const other = encodeCopy({ ...record, id: choice, counters }, 'another');
    await mqtt.client.publishAsync(`tty2mqtt/${topic}`, other, { retain: true, qos: 1 });
    await showsWholeMessage(/5007 kWh.*5000 kWh/);
    await home.sees(`button.cellar_${choice}_other_totals`, (state) => state !== 'unavailable');
    await home.call(`button.cellar_${choice}_other_totals`, 'press');
    await home.sees('binary_sensor.cellar_problem', 'off');
    await home.sees('sensor.cellar_heat_pump', total);
    await home.sees(`button.cellar_${choice}_other_totals`, 'unavailable');
  }
});

test('the blueprint sends a lasting problem to a phone, and not one that has ended', async () => {
  phone = await addPhone(world, home);
  cpSync(`${ROOT}examples/home-assistant`, world.path('home/blueprints/automation/tty2mqtt'), { recursive: true });
  const input = { phone: phone.id, wait: { seconds: 8 } };
  await home.rest('config/automation/config/notify', {
    alias: 'Notify',
    use_blueprint: { path: 'tty2mqtt/notify.yaml', input },
  });
  await home.sees('automation.notify', 'on');
  await bench.unplug();
  await mqtt.sees('bench/availability', 'offline');
  await bench.plug();
  await shed.unplug();
  await until(() => phone.notifications.length > 0);
  await shed.plug();
  await home.sees('binary_sensor.tty2mqtt_problem', 'off');
  expect(phone.notifications).toMatchObject([
    { title: 'Problem on shed', message: expect.stringContaining(shed.config.port) },
  ]);
});

test('a leak shows on its own sensor and as a problem, until the water pauses', async () => {
  await home.sees(
    'binary_sensor.cabinet_water_leak',
    (state, { device_class: kind }) => state === 'off' && kind === 'moisture',
  );
  const dripping = setInterval(() => cabinet.board.pulse(3), 300);
  await home.sees('binary_sensor.cabinet_water_leak', 'on').finally(() => clearInterval(dripping));
  await home.sees('binary_sensor.cabinet_problem', (_, { problems }) => /Water has counted.*leak/.test(problems));
  await home.sees('binary_sensor.cabinet_water_leak', 'off');
  expect(phone.notifications.slice(1)).toMatchObject([
    { title: 'Possible leak on cabinet', message: expect.stringMatching(/^Water has counted/) },
  ]);
});

test('every entity, enabled or not, has a state', async () => {
  const all = await home.entities();
  for (const { entity_id: id } of all.filter(({ disabled_by: by }) => by))
    await home.ask('config/entity_registry/update', { entity_id: id, disabled_by: null });
  await home.stop();
  await home.start();
  // What cannot be known: a rate before two pulses, days before the start, LEDs and relays that cannot be read,
  // an input that nobody has pressed, and a dial that nobody has set.
  const mayBeUnknown =
    /^(button|event|light.cabinet|number.(?!cabinet_gas).*_reading)|_(power|flow|rate|yesterday|last_month|last_year|last_command|power_output)$|cabinet_relay_3|cellar_heat_pump_(today|this_month)/;
  expect(all.length).toBeGreaterThan(130);
  for (const { entity_id: id } of all) {
    if (/^button.*_(held_pulses|other_totals)$/.test(id)) await home.sees(id, 'unavailable');
    else await home.sees(id, (state) => state !== 'unavailable' && (state !== 'unknown' || mayBeUnknown.test(id)));
  }
});

test('every control changes the device, and reads back', async () => {
  await home.call('button.cabinet_gate_pulse', 'press');
  await until(() => mqtt.all('cabinet/relay/2').join().endsWith('ON,OFF'));
  const changes = {
    switch: (state) => [state === 'on' ? 'turn_off' : 'turn_on', {}, state === 'on' ? 'off' : 'on'],
    number: (state) => {
      const value = state === 'unknown' ? 1 : Math.floor(state) + 1;
      return ['set_value', { value }, (now) => Number(now) === value];
    },
    select: (state, { options }) => [
      'select_option',
      { option: options.find((each) => each !== state) },
      options.find((each) => each !== state),
    ],
    light: () => [
      'turn_on',
      { rgb_color: [255, 80, 0], brightness: 128 },
      (_, { rgb_color: color, brightness }) => `${color} ${brightness}` === '255,80,0 128',
    ],
  };
  // A new extension would take relays away that are still to be tried.
  const controls = (await home.entities())
    .map(({ entity_id: id }) => id)
    .filter((id) => id.split('.')[0] in changes && id !== 'number.shed_extension');
  expect(controls.length).toBeGreaterThan(50);
  for (const id of controls) {
    const { state, attributes } = await home.rest(`states/${id}`);
    const [service, data, expected] = changes[id.split('.')[0]](state, attributes);
    await home.call(id, service, data);
    await home.sees(id, expected);
  }
  expect(cellar.board).toMatchObject({ color: [128, 40, 0], channels: { 0: { enabled: false, min: 21, max: 251 } } });
  expect(cabinet.board).toMatchObject({ relays: [true, true, true, true], settings: { POLL: 11, DEBO: 4, EDGE: 0 } });
  expect([shed.board.relays, shed.board.settings.CHNG, bench.board.streaming]).toEqual([
    [true, true, true, true],
    1,
    false,
  ]);
  await home.call('button.cabinet_restart', 'press');
  await home.sees('switch.cabinet_pump', 'off');
});

test('a new key keeps the entities, and a gateway that dies makes them unavailable', async () => {
  const before = (await ownedBy('cellar')).map(({ entity_id: id }) => id);
  await gateway.stop('SIGKILL');
  await home.sees('switch.cabinet_pump', 'unavailable');
  await home.sees('binary_sensor.tty2mqtt_connection', 'off');
  await until(() => phone.notifications.at(-1)?.title === 'tty2mqtt is offline');
  const { cellar: renamed, ...others } = devices;
  devices = { ...others, basement: { ...renamed, formerly: 'cellar' } };
  gateway = world.gateway({ devices });
  await home.sees('sensor.cellar_heat_pump', 5007);
  await home.sees('binary_sensor.tty2mqtt_connection', 'on');
  expect([(await ownedBy('cellar')).map(({ entity_id: id }) => id), await ownedBy('basement')]).toEqual([before, []]);
});

test('what is removed while it is down is gone when it is back', async () => {
  await home.stop();
  const { bench: _, shed: _withEvents, ...kept } = devices;
  world.configure({
    devices: { ...kept, attic: { type: 's0', port: 'unplugged' }, cabinet: { ...kept.cabinet, relays: {} } },
  });
  gateway.process.kill('SIGHUP');
  await mqtt.sees('homeassistant/device/tty2mqtt/bench/config', '');
  await mqtt.sees('homeassistant/device/tty2mqtt/cabinet/config', ({ components }) => !components.relay_2_pulse);
  await home.start();
  await until(
    async () =>
      [...(await ownedBy('bench')), ...(await ownedBy('shed'))].length === 0 &&
      !(await enabled('cabinet')).includes('button.cabinet_gate_pulse'),
  );
  await until(
    async () => !JSON.stringify(await home.ask('config/device_registry/list')).includes('tty2mqtt:tty2mqtt:bench'),
  );
  await home.sees('switch.cabinet_pump', 'off');
  await until(() => phone.notifications.some(({ title }) => title === 'Problem on attic'));
});

test("a sketch's sensors get the class of each unit, its counter and an S0PCM's are meters", async () => {
  const units = Object.entries(UNITS_BY_QUANTITY).flatMap(([quantity, each]) => each.map((unit) => [unit, quantity]));
  const fields = [...units, ['%'], []].map(([unit, quantity], index) => ({ id: `f-${index}`, unit, quantity }));
  const tx = await world.device('lines', { tcp: true });
  const meter = await world.device('s0pcm', { tcp: true });
  tx.board.fields = {
    energy: 1500,
    'PV.Yield': 12.345,
    'a.b': 1,
    a_b: 2,
    ...Object.fromEntries(fields.map(({ id }) => [id, 0])),
  };
  meter.board.totals[0] = 2500;
  const talking = setInterval(() => [tx.board.print(), meter.board.report()], 500);
  world.onEnd(() => clearInterval(talking));
  const kWh = { name: 'House', pulses_per_unit: 1000, unit: 'kWh' };
  const sensors = Object.fromEntries(fields.map(({ id, unit }) => [id, { unit }]));
  const talkers = {
    tx: {
      ...tx.config,
      counters: { energy: kWh, 'PV.Yield': { pulses_per_unit: 1, unit: 'kWh' } },
      sensors: { ...sensors, 'a.b': { name: 'One' }, a_b: { name: 'Two' } },
    },
    meter: { ...meter.config, counters: { 1: kWh } },
  };
  world.configure({ devices: talkers });
  gateway.process.kill('SIGHUP');

  for (const [index, { unit, quantity }] of fields.entries())
    await home.sees(
      `sensor.tx_f_${index}`,
      (state, { device_class: shown }) => shown === quantity && (unit === '°F' ? state < 0 : Number(state) === 0),
    );
  await home.sees('sensor.tx_house', (state, { state_class: kind }) => Number(state) === 1.5 && kind === 'total');
  await home.sees('sensor.meter_house', 2.5);
  for (const [id, value] of Object.entries({ pv_yield: 12.345, one: 1, two: 2 }))
    await home.sees(`sensor.tx_${id}`, value);
  tx.board.fields['f-0'] = 'nan';
  await home.sees('sensor.tx_f_0', 'unknown');
});

test("the gateway's own problem shows on its page, and a gateway that is dead after a power cut is reported", async () => {
  world.configure({ devices: { lost: { type: 's0', port: '/dev/{{ 1 }}' } } });
  gateway.process.kill('SIGHUP');
  await until(() => phone.notifications.some(({ message }) => message.includes('/dev/{{ 1 }}')));
  world.configure({ devices: { lost: { type: 's0' } } });
  gateway.process.kill('SIGHUP');
  await home.sees('sensor.tty2mqtt_problem', (state) => /config/.test(state));
  await until(() => phone.notifications.at(-1).title === 'Problem on the gateway');
  expect(phone.notifications.at(-1).message).toContain('devices.lost.port');
  await home.stop();
  await gateway.stop('SIGKILL');
  await home.start();
  await until(() => phone.notifications.at(-1).title === 'tty2mqtt is offline');
});

test('its log has no warning', () => expect(home.complaints).toEqual([]));
