import { rmSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { parse } from 'yaml';
import { mapValues } from '../../src/common/index.ts';
import { counted, freePort, test, until } from '../support/e2e.js';
import { runOrThrow } from '../support/processes.js';

const KWH = { pulses_per_unit: 1000, unit: 'kWh' };
const POWERS = Object.fromEntries(Array.from({ length: 77 }, (_, index) => [`P${index}`, index]));
const WIDE = { ...POWERS, state: 'ok', door: true, set: 1, null: 2, Water: { Pulses: 5120 } };

/** Runs `talk` every 100 ms in place of every 10 s, until the result is called. */
function often(world, talk) {
  const timer = setInterval(talk, 100);
  world.onEnd(() => clearInterval(timer));
  return () => clearInterval(timer);
}

async function s0pcm(world, id, total, options) {
  const device = await world.device('s0pcm', options);
  device.board.id = id;
  device.board.totals[0] = total;
  often(world, () => device.board.report());
  return device;
}

/** A pseudo-terminal has no speed, so this one makes noise unless it is set to `baud`. */
async function talkingAt(world, baud, text) {
  const device = await world.device('s0', { firmware: 'documented' });
  const speeds = new Set();
  often(world, () => {
    const speed = Number(runOrThrow('stty', ['-F', device.config.port, 'speed']));
    speeds.add(speed);
    device.wire.write(speed === baud ? text : '\x80x\x00\xf8x\x80\xfe\x1e');
  });
  return { ...device, speeds };
}

describe.concurrent('a device that only talks', () => {
  test('is published, announced, shown and commanded, and gets no byte, even when silent', async ({ world }) => {
    const meter = await s0pcm(world, 4711, 1502);
    const tx = await world.device('lines');
    Object.assign(tx.board.fields, { pulse: 520, P1: -79, E1: 4 });
    const stopPrinting = often(world, () => tx.board.print());
    const sensors = { Vrms: { unit: 'V' }, P1: { name: 'House', unit: 'W' }, E1: { unit: 'Wh' }, MSG: {} };
    const devices = {
      meter: { ...meter.config, counters: { 1: KWH } },
      tx: { ...tx.config, silent_after_s: 2, counters: { pulse: KWH }, sensors },
    };
    const port = await freePort();
    const { mqtt, gateway } = await world.running(devices, { mqtt: { plain_values: true }, http: { port } });
    await counted(mqtt, 1502, 'meter/counter/1');
    await counted(mqtt, 520, 'tx/counter/pulse');
    expect([mqtt.last('tx/sensor/P1'), mqtt.last('tx/value/sensor_Vrms')]).toEqual([-79, 231.5]);
    expect(await mqtt.command('tx/counter/pulse/set', '100')).toMatchObject({ ok: true });
    await mqtt.sees('tx/value/counter_pulse_reading', 100);
    const { components } = await mqtt.sees('homeassistant/device/tty2mqtt/tx/config');
    expect(['Vrms', 'P1', 'E1', 'MSG'].map((id) => components[`sensor_${id}`].device_class)).toEqual([
      'voltage',
      'power',
      'energy',
      undefined,
    ]);
    expect(components.sensor_P1).toMatchObject({ name: 'House', state_topic: 'tty2mqtt/tx/sensor/P1' });
    const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    expect(metrics).toContain('tty2mqtt_sensor_watts{device="tx",sensor="P1"} -79\n');
    expect(metrics).toContain('tty2mqtt_sensor_units{device="tx",sensor="MSG"} ');
    // With another state folder, status finds no socket, and asks the broker.
    for (const env of [{}, { TTY2MQTT_STATE_DIR: world.path('other') }])
      expect((await world.cli(['status'], { env }).exited).stdout).toMatch(/House.* -79 W/);

    stopPrinting();
    expect((await mqtt.problem('device_silent')).message).toContain('raise silent_after_s');
    often(world, () => tx.board.print());
    await mqtt.noProblem();

    await gateway.stop();
    world.gateway({ devices: { ...devices, tx: { ...tx.config, sensors: { Vrms: {} } } } });
    for (const topic of ['tx/sensor/P1', 'tx/counter/pulse']) await mqtt.sees(topic, '');
    expect([meter.wire.received, tx.wire.received]).toEqual(['', '']);
  });

  test('is not asked what it is when it never speaks', async ({ world }) => {
    const mute = await world.device('s0');
    await world.broker();
    const mqtt = await world.listener();
    world.gateway({ devices: { tx: { type: 'lines', port: mute.config.port, silent_after_s: 1 } } });
    await mqtt.problem('device_silent');
    expect(mute.wire.received).toBe('');
  });

  test("goes on from the broker's copy on a new card", async ({ world }) => {
    const meter = await s0pcm(world, 1, 100);
    const tx = await world.device('lines', { firmware: 'sketch' });
    tx.board.fields.pulse = 100;
    often(world, () => tx.board.print());
    const { mqtt, gateway } = await world.running({
      meter: meter.config,
      tx: { ...tx.config, counters: { pulse: {} } },
    });
    const bothAt = (pulses) =>
      Promise.all(['meter/counter/1', 'tx/counter/pulse'].map((topic) => counted(mqtt, pulses, topic)));
    const setBoth = (count) => {
      meter.board.totals[0] = count;
      tx.board.fields.pulse = count;
    };
    await bothAt(100);
    meter.board.id = 2;
    setBoth(20);
    await bothAt(120);
    await gateway.stop();
    rmSync(world.path('state'), { recursive: true });
    setBoth(25);
    world.gateway();
    await bothAt(125);
    await mqtt.noProblem();
  });

  test('keeps decimals and pulses per line on a new card, under a name with a point', async ({ world }) => {
    const tx = await world.device('lines');
    tx.board.print = () => {};
    const print = (kwh, pulses) => tx.wire.write(`{"PV":{"kWh":${kwh},"n":${pulses}}}\n`);
    let stop = often(world, () => print(12.345, 0));
    const counters = { 'PV.kWh': { unit: 'kWh', pulses_per_unit: 1 }, 'PV.n': { counts: 'per_line' } };
    const { mqtt, gateway } = await world.running({ tx: { ...tx.config, counters } });
    print(12.345, 7);
    await counted(mqtt, 7, 'tx/counter/PV.n');
    await counted(mqtt, 12.345, 'tx/counter/PV.kWh');
    await gateway.stop();
    stop();
    rmSync(world.path('state'), { recursive: true });
    stop = often(world, () => print(12.401, 0));
    const second = world.gateway();
    await counted(mqtt, 12.401, 'tx/counter/PV.kWh');
    print(12.401, 2);
    await counted(mqtt, 9, 'tx/counter/PV.n');
    await mqtt.noProblem();

    await second.stop();
    world.gateway({ devices: { tx: { ...tx.config, counters: { 'PV.n': counters['PV.n'] } } } });
    await mqtt.sees('tx/counter/PV.kWh', '');
  });

  test('that has swapped ports with its twin is known by its id', async ({ world }) => {
    const one = await s0pcm(world, 1, 100);
    const two = await s0pcm(world, 2, 100);
    const { mqtt, gateway } = await world.running({ one: one.config, two: two.config });
    for (const name of ['one', 'two']) await counted(mqtt, 100, `${name}/counter/1`);
    await gateway.stop();
    world.gateway({ devices: { one: two.config, two: one.config } });
    await mqtt.sees(
      'bridge/health',
      ({ problems }) => problems.filter(({ code }) => code === 'devices_swapped').length === 2,
    );
    expect(['one', 'two'].map((name) => mqtt.last(`${name}/counter/1`).pulses)).toEqual([100, 100]);
  });

  test.for(['the same card', 'a new card'])(
    'shows no sensor of the sketch that it has swapped ports with, on %s',
    async (card, { world }) => {
      const devices = {};
      for (const [name, count] of Object.entries({ one: 111, two: 999 })) {
        const { board, config } = await world.device('lines');
        board.fields = { P1: count, pulse: count };
        often(world, () => board.print());
        devices[name] = { ...config, counters: { pulse: {} }, sensors: { P1: {} } };
      }
      const { mqtt, gateway } = await world.running(devices);
      for (const name of ['one', 'two']) await mqtt.sees(`${name}/counter/pulse`);
      expect((await mqtt.command('one/config/set', { a: 1 })).error).toBe('one has no settings.');
      await gateway.stop();
      if (card === 'a new card') rmSync(world.path('state'), { recursive: true });
      world.gateway({ devices: { one: devices.two, two: devices.one } });
      await mqtt.problem('devices_swapped');
      await mqtt.sees('one/sensor/P1', '');
      expect(mqtt.all('one/sensor/P1')).not.toContain(999);
    },
  );

  test('on the port of another type is named, and then left in peace', async ({ world }) => {
    const meter = await s0pcm(world, 1, 0, { tcp: true });
    await world.broker();
    const mqtt = await world.listener();
    const gateway = world.gateway({ log_level: 'debug', devices: { cellar: { type: 's0', port: meter.config.port } } });
    expect((await mqtt.problem('wrong_device')).message).toContain('answers as s0pcm');
    const from = gateway.stdout.length;
    await until(() => gateway.stdout.slice(from).split('"received"').length > 6);
    expect(gateway.stdout.slice(from)).not.toContain('"sent"');
  });
});

describe.concurrent('scan', () => {
  test('finds the rate of each talker, writes nothing, and prints a config that runs', async ({ world }) => {
    const talkers = [
      await s0pcm(world, 1, 7),
      await talkingAt(world, 115_200, 'MSG:7,Vrms:231.5,pm2.5:3,E:40Wh,pulse:520\r\n'),
      await talkingAt(world, 115_200, `${JSON.stringify(WIDE)}\r\n`),
      await talkingAt(world, 57_600, 'load:0x3fff0030,len:1200\r\nT = 21.5 C\r\nH: 40%\r\n'),
    ];
    await world.broker();
    const ports = talkers.map(({ config }) => config.port);
    const { code, stdout, stderr } = await world.cli(['scan', ...ports, '--mqtt', world.url]).exited;
    expect([code, ...talkers.map(({ wire }) => wire.received)]).toEqual([0, '', '', '', '']);
    expect(stderr).toMatch(/Waiting up to 12 s[\s\S]*sends: ID:1:I:10:M1:0:7:M2:0:0\n[\s\S]*sends: MSG:7,Vrms/);
    expect(parse(stdout).devices).toEqual({
      s0pcm: { type: 's0pcm', port: ports[0] },
      'lines-1': {
        type: 'lines',
        port: ports[1],
        sensors: { MSG: {}, Vrms: {}, 'pm2.5': {}, E: { unit: 'Wh' }, pulse: {} },
      },
      'lines-2': {
        type: 'lines',
        port: ports[2],
        sensors: { ...mapValues(POWERS, () => ({})), null: {}, 'Water.Pulses': {} },
      },
      'lines-3': { type: 'lines', port: ports[3], baud: 57_600, sensors: { T: { unit: '°C' }, H: { unit: '%' } } },
    });
    expect(stdout).toContain('#   E: { pulses_per_unit: 1000, unit: kWh }');
    expect(stdout).toMatch(/# Left out: state, door\. [\s\S]*# Left out: set\. /);

    world.write('tty2mqtt.yaml', stdout);
    const mqtt = await world.listener();
    world.gateway(undefined, { env: { XDG_STATE_HOME: world.folder } });
    await counted(mqtt, 7, 's0pcm/counter/1');
    await mqtt.sees('lines-3/sensor/H', 40);
    await mqtt.sees('lines-2/sensor/Water.Pulses', 5120);
    // By the second report of the S0PCM after this, each sketch has printed often enough for a field to be missed.
    for (const total of [8, 9]) {
      talkers[0].board.pulse(1);
      await counted(mqtt, total, 's0pcm/counter/1');
    }
    await mqtt.noProblem();
  });

  test('writes nothing to a port that it cannot read, and never tries 1200 baud', async ({ world }) => {
    const { config, wire, speeds } = await talkingAt(world, 1200, 'a=1\r\n');
    const { code, stderr } = await world.cli(['scan', config.port]).exited;
    expect([code, wire.received, stderr]).toEqual([1, '', expect.stringMatching(/not readable.* with baud/)]);
    expect(speeds).toEqual(new Set([38_400, 9600, 115_200, 57_600, 19_200]));
  });
});
