import { describe, expect } from 'vitest';
import { BROKER_KINDS, freePort, MOSQUITTO, quick, test, until } from '../support/e2e.js';
import { runOrThrow } from '../support/processes.js';
import { stallingProxy } from '../support/proxy.js';

const NOWHERE = { none: { type: 's0', port: 'none' } };
const OPEN = 'allow_anonymous true\n';

describe.runIf(MOSQUITTO).concurrent('a Mosquitto', () => {
  test.for([
    ['writing', 'topic read #', /access list/],
    ['reading', 'topic write #', /read and write tty2mqtt\/# in the broker's access list/],
    ['discovery', 'topic readwrite tty2mqtt/#', /homeassistant\/# in the broker's access list/],
  ])('whose access list denies %s is a problem, until that is mended', async ([, rule, said], { world }) => {
    const acl = world.write('acl', `${rule}\n`);
    const broker = await world.broker(`${OPEN}acl_file ${acl}`);
    const gateway = world.gateway({ devices: { cellar: (await world.device('s0')).config } });
    await gateway.says(said);
    world.write('acl', 'topic readwrite #\n');
    broker.child.process.kill('SIGHUP');
    const mqtt = await world.listener();
    await mqtt.sees('cellar/counter/0');
    await mqtt.sees('homeassistant/device/tty2mqtt/cellar/config');
    await mqtt.noProblem();
  });

  test.for([
    ['max_packet_size 4096', /4096 bytes.*homeassistant.*max_packet_size/],
    ['message_size_limit 4096', /homeassistant.*too large \(\d+ bytes\).*message_size_limit/],
    ['retain_available false', /retain_available/],
    ['max_qos 0', undefined],
    ['max_inflight_messages 1', undefined],
  ])('with %s gets readings and gives commands', async ([limit, named], { world }) => {
    const cabinet = await world.device('andino-x2');
    await world.broker(OPEN + limit);
    const mqtt = await world.listener();
    const gateway = world.gateway({ devices: { cabinet: quick(cabinet) } });
    await mqtt.sees('cabinet/availability', 'online');
    if (named) expect((await mqtt.problem('broker_limit')).message).toMatch(named);
    else await mqtt.sees('homeassistant/device/tty2mqtt/cabinet/config');
    cabinet.board.pulse(1);
    await mqtt.sees('cabinet/counter/1', ({ pulses }) => pulses === 1);
    expect((await mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
    expect([gateway.stdout.match(/Connected.*MQTT 5/g).length, mqtt.last('bridge/health').problems.length]).toEqual([
      1,
      named ? 1 : 0,
    ]);
  });

  test.for([
    ['a limit on packets', () => 'max_packet_size 4096', /closes the connection at large messages/],
    ['an access list', (world) => `acl_file ${world.write('acl', 'topic read #\n')}`, /broker_access_denied/],
  ])('that speaks only 3.1.1, and so keeps silent about %s, is found out', async ([, setting, said], { world }) => {
    const link = await stallingProxy(world, (await world.broker(OPEN + setting(world))).port, { refusesMqtt5: true });
    const gateway = world.gateway({
      mqtt: { url: `mqtt://127.0.0.1:${link.port}` },
      devices: { cabinet: quick(await world.device('andino-x2')) },
    });
    await gateway.says(said);
    await gateway.says(/with MQTT 3.1.1/);
    expect(gateway.stdout).not.toContain('second_gateway');
  });

  test('with message_size_limit gets the history in pieces that fit', async ({ world }) => {
    const cellar = await world.device('s0');
    const broker = await world.stoppedBroker(`${OPEN}message_size_limit 2048`);
    const first = world.gateway({ devices: { cellar: cellar.config } });
    await until(() => world.stored('cellar/s0')?.counters[2]);
    for (let count = 1; count <= 20; count++) {
      cellar.board.pulse(0);
      await until(() => world.stored('cellar/s0').counters[0].pulses === count);
    }
    await first.stop();
    await broker.start();
    const mqtt = await world.listener();
    world.gateway();
    const totals = () => mqtt.all('cellar/history').flatMap((entries) => entries.map(({ payload }) => payload.pulses));
    await until(() => new Set(totals()).size === 21);
    expect(mqtt.all('cellar/history').length).toBeGreaterThan(1);
  });

  test("is not taken for ioBroker when some client sends the gateway's old test message again", async ({ world }) => {
    const { mqtt } = await world.running({ cabinet: quick(await world.device('andino-x2')) });
    const canary = mqtt.messages.find(({ topic }) => topic === 'bridge/probe/before/subscribing');
    await mqtt.client.publishAsync(`tty2mqtt/${canary.topic}`, canary.text);
    await mqtt.command('cabinet/relay/1/set', 'ON');
    expect(await mqtt.sees('cabinet/relay/1/set', (payload) => payload !== 'ON')).toBe('');
  });

  test('is never asked for two filters that overlap, and is asked for the copy by its name', async ({ world }) => {
    const broker = await world.broker(`${OPEN}log_type subscribe\nlog_type unsubscribe`);
    await world.gateway({ devices: NOWHERE }).says(/Connected/);
    const overlap = (a, b) =>
      a.length === b.length && a.every((level, index) => [level, b[index]].includes('+') || level === b[index]);
    const held = new Set();
    const asked = [];
    await broker.child.says(/( 0 tty2mqtt\/\+\/\+\/\+\n[\s\S]*){2}/);
    for (const [, subscribes, filter] of broker.child.output.matchAll(/: tty2mqtt-tty2mqtt (0 )?(\S+)/g)) {
      if (!subscribes) held.delete(filter);
      else {
        expect(
          [...held].filter((other) => overlap(other.split('/'), filter.split('/'))),
          filter,
        ).toEqual([]);
        held.add(filter);
        asked.push(filter);
      }
    }
    expect([asked.includes('tty2mqtt/bridge/memory/none/s0'), asked.join().includes('#')]).toEqual([true, false]);
  });

  test.for([
    ['busy', [0x20, 3, 0, 0x89, 0]],
    ['unavailable', [0x20, 3, 0, 0x88, 0]],
    ['unavailable, in the words of 3.1.1', [0x20, 2, 0, 3]],
  ])('that is once %s is asked again with MQTT 5', async ([, firstAnswer], { world }) => {
    const link = await stallingProxy(world, (await world.broker()).port, { firstAnswer: Buffer.from(firstAnswer) });
    const gateway = world.gateway({ mqtt: { url: `mqtt://127.0.0.1:${link.port}` }, devices: NOWHERE });
    await gateway.says(/takes no connection just now[\s\S]*Connected/);
    expect(gateway.stdout).toContain('with MQTT 5');
  });

  test('that refuses the login shows in the problem that the log names', async ({ world }) => {
    runOrThrow('mosquitto_passwd', ['-b', '-c', world.path('logins'), 'me', 'another']);
    await world.broker(`password_file ${world.path('logins')}`);
    await world.gateway({ mqtt: { username: 'me', password: 'wrong' }, devices: NOWHERE }).says(/broker_login_refused/);
  });

  test('is reached over WebSocket at an IPv6 address', async ({ world, skip }) => {
    const port = await freePort();
    if (!(await world.hasIpv6())) skip();
    await world.broker(`${OPEN}listener ${port} ::1\nprotocol websockets`);
    world.gateway({ mqtt: { url: `ws://[::1]:${port}` }, devices: NOWHERE });
    await (await world.listener()).sees('bridge/state', 'online');
  });
});

describe.for(BROKER_KINDS)('on %s, what is retained', { concurrent: true }, (kind) => {
  test('is cleared for a device that left after a kill, and is put right when somebody disturbs it', async ({
    world,
  }) => {
    const kept = await world.device('andino-x2');
    const gone = await world.device('andino-x2');
    await world.broker(undefined, kind);
    const mqtt = await world.listener();
    const first = world.gateway({ devices: { kept: quick(kept), gone: quick(gone) } });
    await mqtt.sees('gone/availability', 'online');
    await mqtt.command('gone/relay/1/set', 'ON');
    await first.stop('SIGKILL');
    await mqtt.client.publishAsync('tty2mqtt/shed/cabinet/relay/1', 'ON', { retain: true, qos: 1 });

    world.gateway({ devices: { kept: quick(kept) } });
    for (const topic of ['gone/availability', 'gone/relay/1']) await mqtt.sees(topic, '');
    await mqtt.sees('bridge/state', 'online');
    for (const [topic, lie, truth] of [
      ['kept/relay/1', 'ON', 'OFF'],
      ['kept/availability', '', 'online'],
      ['bridge/state', 'offline', 'online'],
      ['kept/relay/9', 'ON', ''],
    ]) {
      await mqtt.client.publishAsync(`tty2mqtt/${topic}`, lie, { retain: true, qos: 1 });
      await until(() => mqtt.all(topic).slice(-2).join() === `${lie},${truth}`);
    }
    expect(mqtt.last('shed/cabinet/relay/1')).toBe('ON');
  });
});

describe.concurrent('the gateway', () => {
  test('connects although the name lookup takes longer than a dead name server does', async ({ world }) => {
    const { port } = await world.broker();
    const slow = `const dns = require('node:dns'), { lookup } = dns;
      dns.lookup = (name, ...rest) => setTimeout(() => lookup('127.0.0.1', ...rest), 5500);`;
    world.gateway(
      { mqtt: { url: `mqtt://broker.invalid:${port}` }, devices: NOWHERE },
      { env: { NODE_OPTIONS: `-r ${world.write('slow.cjs', slow)}` } },
    );
    await (await world.listener()).sees('bridge/state', 'online');
  });
});
