import { describe, expect } from 'vitest';
import { quick, test, until } from '../support/e2e.js';

describe.concurrent('a problem', () => {
  test('is published, fails status, is logged once at each end, and ends by itself', async ({ world }) => {
    const bench = await world.device('ina228');
    const { mqtt, gateway } = await world.running({ bench: bench.config });
    bench.board.load = () => ({ volts: 12, amperes: 5 });
    expect(await mqtt.problem('over_range')).toEqual({
      code: 'over_range',
      device: 'bench',
      message: expect.stringContaining('3.5 A'),
      since: expect.stringMatching(/^\d{4}-.*Z$/),
    });
    expect(await world.cli(['status']).exited).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('Problem (over_range)'),
    });
    await mqtt.sees('bench/calm/measurement', ({ power }) => power > 50);
    bench.board.load = () => ({ volts: 12, amperes: 1 });
    await mqtt.noProblem();
    await gateway.says(/has ended/);
    expect([gateway.stdout.match(/over_range/g).length, (await world.cli(['status']).exited).code]).toEqual([2, 0]);
  });

  test.runIf(process.platform === 'linux')('names the program that takes the bytes of a port', async ({ world }) => {
    const cellar = await world.device('s0');
    const { mqtt } = await world.running({ cellar: cellar.config });
    const thief = world.start('sh', ['-c', `stty -F ${cellar.config.port} min 1; exec cat ${cellar.config.port}`]);
    cellar.wire.deaf = true;
    expect((await mqtt.problem('port_busy')).message).toContain(`cat (process ${thief.process.pid})`);
    await thief.stop();
    cellar.wire.deaf = false;
    await mqtt.noProblem();
  });

  test('names an X1 that is configured as an X2, and the reverse', async ({ world }) => {
    const x1 = await world.device('andino-x1', { firmware: '002' });
    const x2 = await world.device('andino-x2');
    await world.broker();
    const gateway = world.gateway({
      devices: { a: { ...x1.config, type: 'andino-x2' }, b: { ...x2.config, type: 'andino-x1' } },
    });
    await gateway.says(/a is configured as andino-x2, but .* answers as andino-x1/);
    await gateway.says(/b is configured as andino-x1, but .* answers as andino-x2/);
    expect([x1.board.eepromWrites, x2.board.eepromWrites, gateway.stdout.includes('Online')]).toEqual([0, 0, false]);
  });
});

describe.concurrent('the log', () => {
  test('tells of refused commands, but not of each in a flood', async ({ world }) => {
    const { mqtt, gateway } = await world.running({ cabinet: quick(await world.device('andino-x2')) });
    for (let count = 0; count < 200; count++) mqtt.client.publish('tty2mqtt/cabinet/relay/1/set', 'maybe');
    await until(() => mqtt.all('cabinet/result').length === 200);
    await gateway.stop();
    const { length } = gateway.stdout.match(/relay\/1\/set is refused.*ON, OFF or TOGGLE/g);
    expect([length >= 10, length < 20]).toEqual([true, true]);
  });

  test('is text with priorities in the journal, and JSON there if that is asked for', async ({ world }) => {
    await world.broker();
    world.configure({ devices: { a: { type: 's0', port: 'none' } } });
    for (const [format, line] of [
      ['auto', /^<4>a: Port .* does not exist.*\[port_missing\]$/m],
      ['json', /^<4>\{"level":40.*port_missing/m],
    ]) {
      const script = 'JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/1) exec "$@"';
      const gateway = world.start('sh', ['-c', script, 'sh', process.execPath, world.cliPath, 'run'], {
        env: { TTY2MQTT_LOG_FORMAT: format },
      });
      await gateway.says(line);
      await gateway.stop();
    }
  });
});

// From Node 26.4, what the serial binding's callback sets going waits for the next unrelated event.
test('bytes from a port wake what waits for them, with no timer to help', async ({ world }) => {
  const { config, wire } = await world.device('s0');
  const script = `const { openPort } = await import(${JSON.stringify(world.cliPath.replace('cli/main', 'transport/index'))});
    await new Promise((onData) => openPort(process.argv[1], { baud: 9600, onData, onLost() {} }).then(() => setImmediate(console.log, 'open')));
    console.log('woken');`;
  const child = world.start(process.execPath, [
    '--input-type=module',
    '--no-memory-reducer',
    '-e',
    script,
    config.port,
  ]);
  await child.says(/open/);
  wire.write('x');
  await child.says(/woken/);
});
