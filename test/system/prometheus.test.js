import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { freePort, ROOT, test, until } from '../support/e2e.js';
import { ask, metricsOn } from '../support/http.js';
import { accepts, findProgram } from '../support/processes.js';

const RECIPE = /## Prometheus\n(.*?)\n## /s.exec(readFileSync(`${ROOT}docs/recipes.md`, 'utf8'))[1];

async function demoPort(world) {
  const [, port] = await world.cli(['demo', '--port', '0']).says(/http:\/\/127.0.0.1:(\d+)\//);
  const powers = ['0', '1'].map((id) => `meter_power_watts{device="cellar",counter="${id}"}`);
  const lastToCome = [...powers, 'monitor_power_watts{device="bench"}'];
  await until(() => metricsOn(port).then((metrics) => lastToCome.every((name) => name in metrics)));
  return port;
}

/** Starts Prometheus with the manual's lines, and gives a function for its queries. */
async function prometheus(world, edit) {
  const [, lines] = /```yml\n(.*?)```/s.exec(RECIPE);
  const file = world.write('prometheus.yml', `global: { scrape_interval: 1s }\n${edit(lines)}`);
  const port = await freePort();
  world.start(findProgram('prometheus'), [
    `--config.file=${file}`,
    `--storage.tsdb.path=${world.path('data')}`,
    `--web.listen-address=127.0.0.1:${port}`,
  ]);
  await until(async () => (await accepts(port)) && (await ask(port, '/-/ready')).status === 200);
  return async (query) => {
    const { data } = JSON.parse((await ask(port, `/api/v1/query?query=${encodeURIComponent(query)}`)).body);
    return data.result.map(({ metric, value }) => ({ ...metric, value: Number(value[1]) }));
  };
}

test("promtool objects only to the word 'counter' in one name", async ({ world }) => {
  const { body: input } = await ask(await demoPort(world), '/metrics');
  const check = (text) => spawnSync(findProgram('promtool'), ['check', 'metrics'], { input: text, encoding: 'utf8' });
  expect(check(input).stderr).toBe("tty2mqtt_counter_pulses_total metric name should not include type 'counter'\n");
  expect(check(input.replaceAll('_counter_pulses_', '_pulses_'))).toMatchObject({ status: 0, stderr: '' });
});

test("the manual's recipe scrapes the demo, and its queries give the gateway's own figures", async ({ world }) => {
  const port = await demoPort(world);
  const query = await prometheus(world, (lines) => lines.replace('8080', port));
  const [power, lastHour, yesterday, alert] = RECIPE.match(/(?<=^\| `).*?(?=` \|)/gm);
  const [used] = await until(async () => {
    const found = await query(lastHour);
    return found[0]?.value > 0 && found;
  });
  const { cabinet } = JSON.parse((await ask(port, '/api/status')).body).devices;
  const counter = ({ values }, label) => values.find((each) => each.label === label).value;
  expect(used.value).toBeLessThan(1);
  expect((await query(power)).map(({ device, counter: id }) => `${device}/${id}`).sort()).toEqual([
    'cellar/0',
    'cellar/1',
  ]);
  expect(Object.fromEntries((await query(yesterday)).map(({ name, value }) => [name, value]))).toEqual({
    Gas: counter(cabinet, 'Gas').yesterday,
    Water: counter(cabinet, 'Water').yesterday / 1000,
  });
  expect(await query(alert)).toEqual([]);
});

test("with the recipe's password, Prometheus gets names as text, and sees a problem", async ({ world }) => {
  const name = 'A "b" \\ {c="d"} ü';
  const cellar = await world.device('s0', { tcp: true });
  const port = await freePort();
  const password = world.write('password', 'secret\n');
  const devices = { cellar: { ...cellar.config, counters: { 0: { name } } } };
  await world.running(devices, { http: { port, password_file: password } });
  const query = await prometheus(world, (lines) =>
    lines.replace('8080', port).replace(/# (basic_auth.*password_file:) \S+/, `$1 ${password}`),
  );
  await until(async () => (await query('tty2mqtt_meter_info{counter="0"}'))[0]?.name === name);
  await cellar.unplug();
  await until(async () => (await query(RECIPE.match(/tty2mqtt_problems[^`]*/)[0]))[0]?.value === 1);
  expect(await query('tty2mqtt_problem')).toMatchObject([{ device: 'cellar', code: expect.stringMatching(/^port_/) }]);
});
