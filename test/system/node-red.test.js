import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { openPage } from '../support/browser.js';
import { quick, ROOT, test, until } from '../support/e2e.js';
import { prepareNodeRed } from '../support/node-red.js';
import { stallingProxy } from '../support/proxy.js';

const read = (path) => JSON.parse(readFileSync(ROOT + path));
const FLOW = read('examples/node-red/flow.json');
const PHONE = { width: 360, height: 800 };
const MARKUP = '<img src=x onerror=alert(1)>';

/** The flow in Node-RED, and its page in Chromium, behind a link that can stall. */
async function openDashboard(world, brokerPort, base) {
  const changes = {
    'mqtt-broker': { broker: '127.0.0.1', port: brokerPort },
    tab: base && { env: [{ name: 'BASE_TOPIC', type: 'str', value: base }] },
  };
  const flow = FLOW.map((node) => ({ ...node, ...changes[node.type] }));
  const { url, start } = await prepareNodeRed(world, flow, { dashboard: true });
  const nodeRed = start();
  const page = await openPage(world, PHONE);
  const link = await stallingProxy(world, new URL(url).port);
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  page.on('console', (message) => message.text().startsWith('errorCaptured') && errors.push(message.text()));
  await nodeRed.says(/Started flows/);
  await page.goto(`http://127.0.0.1:${link.port}/dashboard/tty2mqtt`);

  const device = (name) => page.getByRole('region', { name, exact: true });
  const point = (name, label) => device(name).getByRole('group', { name: label, exact: true });
  return {
    page,
    link,
    device,
    point,
    problems: page.locator('.tty-problems'),
    button: (name, label, state) => point(name, label).getByRole('button', { name: state }),
    errors: () => [...errors, ...(nodeRed.output.match(/\[error\].*/g) ?? [])],
    /** Sends what a button would, also where the page has none. */
    sendClick: (click, more) =>
      page.evaluate(
        ([click, more]) => {
          const { $socket } = document.querySelector('#app').__vue_app__._context.provides;
          $socket.emit('widget-send', 'tty2mqtt-view', { click: { pageAt: Date.now(), ...click }, ...more });
        },
        [click, more],
      ),
    async deploy(type, edit = (node) => node) {
      const headers = { 'content-type': 'application/json', 'node-red-deployment-type': type };
      const response = await fetch(`${url}/flows`, { method: 'POST', headers, body: JSON.stringify(flow.map(edit)) });
      expect(response.ok).toBe(true);
    },
  };
}

const textOf = async (locator) => (await locator.allInnerTexts()).join(' ').replace(/\s+/g, ' ').trim();
const shows = (locator, text) => expect.poll(() => textOf(locator), { timeout: 30_000 }).toMatch(text);
const commandsIn = ({ messages }) => messages.filter(({ topic, text }) => topic.endsWith('/set') && text);

test('the flow asks for the dashboard that is tested, and for a local broker', () => {
  const ofType = (wanted) => FLOW.find(({ type }) => type === wanted);
  expect(ofType('global-config').modules).toEqual(read('tools/node-red-dashboard/package.json').dependencies);
  expect(ofType('mqtt-broker')).toMatchObject({ broker: 'localhost', port: '1883' });
});

test('the page follows the devices, their problems and outages, under another base topic', async ({ world }) => {
  const base = 'home/meters';
  const [cellar, bench, cabinet] = [
    // Chromium would inherit a pseudo-terminal, and so hide the unplug.
    await world.device('s0', { tcp: true }),
    await world.device('ina228'),
    await world.device('andino-x2'),
  ];
  cellar.board.channels[0].count = 500;
  const broker = await world.broker('allow_anonymous true\nlog_type subscribe');
  const mqtt = await world.listener(undefined, { base });
  const counters = { 0: { name: MARKUP, pulses_per_unit: 1000, unit: 'kWh' }, 1: { name: '{{1+1}}' } };
  const constant = { constructor: { ...cellar.config, counters } };
  const gateway = world.gateway({ mqtt: { base_topic: base }, devices: { ...constant, bench: bench.config } });
  const { page, device, point, problems, errors } = await openDashboard(world, broker.port, base);
  const meter = point('constructor', MARKUP);

  await shows(meter, `${MARKUP} – 0.5 kWh Today 0 kWh`);
  await shows(point('constructor', '{{1+1}}'), '{{1+1}} – 0 pulses');
  await mqtt.command('constructor/counter/0/set', '5001.25');
  await shows(meter, /5,001.25 kWh .* Last year –$/);
  await expect.poll(() => cellar.board.pulse(0) && textOf(meter), { interval: 500, timeout: 30_000 }).toMatch(/\d W /);
  await shows(meter, /Today 0.0\d+ kWh/);
  expect(await point('constructor', 'Channel 2').count()).toBe(0);
  cellar.board.pulse(2);
  await shows(point('constructor', 'Channel 2'), '1 pulses');
  await shows(point('bench', 'Voltage'), /\d V$/);
  await mqtt.command('bench/config/set', { streaming: false });
  await shows(device('bench'), 'online Voltage –');

  const relays = { 1: { interlock: MARKUP } };
  const sketch = await world.device('lines', { firmware: 'sketch', tcp: true });
  sketch.board.fields['L1.U'] = 229;
  const tx = { ...sketch.config, counters: { pulse: {} }, sensors: { Vrms: { unit: 'V' }, 'L1.U': {} } };
  world.configure({ mqtt: { base_topic: base }, devices: { ...constant, tx, cabinet: quick(cabinet, { relays }) } });
  gateway.process.kill('SIGHUP');
  await shows(device('tx'), /online pulse .* 0 pulses .* Vrms 231.5 V L1.U 229/);
  await shows(device('cabinet'), /online .* Temperature [\d.]+ °C Input 1 OFF/);
  expect(await device('bench').count()).toBe(0);
  const { message } = await mqtt.problem('interlock_alone');
  expect(message).toContain(MARKUP);
  await shows(problems, message);
  expect(await page.locator('.tty img').count()).toBe(0);
  expect(await page.locator('.tty').evaluate(({ scrollWidth }) => scrollWidth)).toBeLessThan(PHONE.width);

  await cellar.unplug();
  await shows(device('constructor'), `offline ${MARKUP} – – Today –`);
  expect(broker.child.output).toMatch(/nodered.*bench\/measurement/);
  expect(broker.child.output).not.toMatch(/nodered.*([+#]|samples|history)/);

  await broker.stop();
  await shows(problems, /^The broker is offline[^:]*$/);
  await shows(device('cabinet'), /unknown .* Temperature – Input 1 –/);
  await broker.start();
  await shows(device('cabinet'), /online .* Input 1 OFF/);
  await gateway.stop('SIGKILL');
  await shows(problems, /^The gateway is offline[^:]*$/);
  await shows(device('cabinet'), /unknown .* Temperature – Input 1 –/);
  expect(errors()).toEqual([]);
});

test('the page marks estimates, and outlasts odd keys and payloads', async ({ world }) => {
  const broker = await world.broker();
  const { client } = await world.listener();
  const retain = (topic, payload) => client.publishAsync(`tty2mqtt/${topic}`, payload, { retain: true, qos: 1 });
  const { page, device, problems, errors } = await openDashboard(world, broker.port);
  await shows(problems, 'No gateway is heard under tty2mqtt/');

  const points = JSON.stringify([null, { kind: 'relay', id: '#' }, { kind: 'counter', id: '1', label: 'Water' }]);
  const water = { reading: 58, unit: 'L', rate: null, today: 4, this_year: 58, estimated: ['today'] };
  await retain('__proto__/counter/1', JSON.stringify(water));
  await retain('__proto__/availability', 'online');
  await retain('bridge/state', 'online');
  await retain('bridge/health', '{"problems": [null, {"device": null, "message": "{{1+1}}", "answers": [{}]}]}');
  await retain('bridge/points', `{"__proto__": ${points}, "+": ${points}, "other": 1}`);
  await shows(page.getByRole('region'), /^__proto__ online Water – 58 L Today ≈ 4 L This month – This year 58 L .*gap/);
  await shows(problems, /^Gateway: \{\{1\+1\}\}$/);

  await retain('__proto__/counter/1', '{"broken');
  await retain('bridge/health', '{"problems": 1}');
  await shows(device('__proto__'), 'Water – – Today –');
  await retain('bridge/points', '');
  await until(async () => (await device('__proto__').count()) === 0);
  expect(errors()).toEqual([]);
});

test('a click switches a relay or shows why not, and nothing else sends a command', async ({ world }) => {
  const cabinet = await world.device('andino-x2');
  const shed = await world.device('andino-x2');
  const { broker } = await world.running({
    cabinet: quick(cabinet, { relays: { 1: { name: 'Pump' } } }),
    shed: quick(shed, { read_only: true }),
  });
  // With "retain as published", a command that was sent retained shows as that.
  const mqtt = await world.listener(undefined, { protocolVersion: 5, filter: 'tty2mqtt/+/result' });
  await mqtt.client.subscribeAsync(['tty2mqtt/+/+/+/set', 'elsewhere/#'], { qos: 1, rap: true });
  const { page, point, button, sendClick, deploy, errors } = await openDashboard(world, broker.port);

  await shows(point('cabinet', 'Pump'), /^Pump OFF/);
  await button('cabinet', 'Pump', 'ON').click();
  await shows(point('cabinet', 'Pump'), /^Pump ON OFF ON$/);
  expect(cabinet.board.relays[0]).toBe(true);
  await shows(point('cabinet', 'Relay 3'), /^Relay 3 –/);
  await button('cabinet', 'Relay 3', 'OFF').click();
  await shows(point('cabinet', 'Relay 3'), /^Relay 3 OFF OFF ON$/);

  await button('shed', 'Relay 1', 'ON').click();
  const { error } = await mqtt.sees('shed/result');
  await shows(point('shed', 'Relay 1'), `Relay 1 OFF OFF ON ${error}`);
  expect(await button('shed', 'Relay 1', 'ON').getAttribute('aria-pressed')).toBe('false');
  expect(shed.board.relays[0]).toBe(false);

  await page.reload();
  await shows(point('shed', 'Relay 1'), error);
  await deploy('full');
  await shows(point('shed', 'Relay 1'), /^Relay 1 OFF OFF ON$/);
  await deploy('nodes', (node) => (node.type === 'function' ? { ...node, func: `${node.func}\n` } : node));
  await mqtt.command('cabinet/relay/1/set', 'OFF');
  await shows(point('cabinet', 'Pump'), /^Pump OFF/);

  for (const topic of ['tty2mqtt/cabinet/relay/9', 'tty2mqtt/cabinet/counter/1', 'elsewhere/relay/1'])
    await sendClick({ topic, state: 'ON' });
  await sendClick({ topic: 'tty2mqtt/cabinet/relay/2', state: 'TOGGLE' });
  await sendClick({ topic: 'tty2mqtt/cabinet/relay/2', state: 'ON' }, { retain: true, qos: 1 });
  await shows(point('cabinet', 'Relay 2'), /^Relay 2 ON/);

  const sent = (state) => ({ state, id: expect.any(String) });
  expect(commandsIn(mqtt).map(({ topic, payload }) => [topic, payload])).toEqual([
    ['cabinet/relay/1/set', sent('ON')],
    ['cabinet/relay/3/set', sent('OFF')],
    ['shed/relay/1/set', sent('ON')],
    ['cabinet/relay/1/set', 'OFF'],
    ['cabinet/relay/2/set', sent('ON')],
  ]);
  expect(commandsIn(mqtt).filter(({ retain, qos }) => retain || qos)).toEqual([]);
  expect(errors()).toEqual([]);
});

test('a click is never sent late, whichever link has stalled', async ({ world }) => {
  const cabinet = await world.device('andino-x2');
  const { broker, mqtt } = await world.running({ cabinet: quick(cabinet) });
  const toBroker = await stallingProxy(world, broker.port);
  const dashboard = await openDashboard(world, toBroker.port);
  const { page, link, device, point, button, problems, sendClick, errors } = dashboard;
  const first = point('cabinet', 'Relay 1');
  const second = point('cabinet', 'Relay 2');
  const isBack = () => shows(device('cabinet'), 'cabinet online');

  await isBack();
  toBroker.stall();
  await button('cabinet', 'Relay 1', 'ON').click();
  await shows(first, 'Relay 1 Waiting… OFF');
  await shows(first, 'No result within 10 s');
  await shows(problems, 'The broker is offline');
  expect(await button('cabinet', 'Relay 2', 'ON').isDisabled()).toBe(true);
  await sendClick({ topic: 'tty2mqtt/cabinet/relay/2', state: 'ON' });
  await shows(second, 'Not sent: the broker is offline');
  await broker.child.says(/nodered\w+ has exceeded timeout/);
  toBroker.flow();

  await isBack();
  link.stall();
  await button('cabinet', 'Relay 2', 'ON').click();
  await shows(problems, 'no contact with Node-RED');
  await shows(second, /^Relay 2 –/);
  link.flow();
  await shows(second, 'Relay 2 OFF OFF ON Not sent: the click reached Node-RED too late');

  // The first click is lost with the connection, and the second finds none.
  link.stall();
  await button('cabinet', 'Relay 3', 'ON').click();
  link.cut();
  await page.getByText('Connection Lost').waitFor();
  await button('cabinet', 'Power output', 'ON').dispatchEvent('click');
  link.flow();
  await shows(point('cabinet', 'Relay 3'), 'No result within 10 s');

  await isBack();
  await button('cabinet', 'Relay 1', 'OFF').click();
  await mqtt.sees('cabinet/result');
  await shows(first, /^Relay 1 OFF OFF ON$/);
  expect(commandsIn(mqtt).map(({ payload }) => payload.state)).toEqual(['OFF']);
  expect(cabinet.board.relays).not.toContain(true);
  expect(errors()).toEqual([]);
});

test('the page shows the demo, switches its pump and moves its cover', async ({ world }) => {
  const [, port] = await world.cli(['demo', '--port', '0']).says(/mqtt:\/\/127.0.0.1:(\d+)/);
  const { point, button, errors } = await openDashboard(world, port);
  await shows(point('cellar', 'Heat pump'), /\d W [\d,.]+ kWh Today (≈ )?[\d,.]+ kWh/);
  await shows(point('bench', 'Power'), /\d W$/);
  await button('cabinet', 'Pump', 'ON').click();
  await shows(point('cabinet', 'Pump'), /^Pump ON/);
  await shows(point('cabinet', 'Lounge'), /^Lounge –/);
  await button('cabinet', 'Lounge', 'CLOSE').click();
  await shows(point('cabinet', 'Lounge'), /^Lounge closed.* 0 %/);
  await button('cabinet', 'Lounge', 'OPEN').click();
  await shows(point('cabinet', 'Lounge'), /^Lounge opening.* [1-9]\d %/);
  await button('cabinet', 'Lounge', 'STOP').click();
  await shows(point('cabinet', 'Lounge'), /^Lounge open\b.* \d\d %/);
  expect(await point('cabinet', 'Relay 3').getByRole('button').count()).toBe(0);
  expect(errors()).toEqual([]);
});
