import { chmodSync, mkdirSync, readFileSync, statSync, utimesSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { SystemdOutput } from '../../dist/outputs/systemd/index.js';
import { test, until } from '../support/e2e.js';
import { ownProblems } from '../support/stand-ins.js';

const LISTEN = `
import socket, sys
listener = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
listener.bind(sys.argv[1])
print('listening', flush=True)
while True: print(listener.recv(4096).decode(), flush=True)`;

async function notifySocket(world) {
  const systemd = world.start('/usr/bin/python3', ['-c', LISTEN, world.path('notify')]);
  await systemd.says(/listening/);
  return systemd;
}

async function install(world) {
  mkdirSync(world.path('root/etc'), { recursive: true });
  world.write('tty2mqtt.yaml', 'mqtt: { username: me }\ndevices: { a: { type: s0, port: /dev/ttyUSB0 } }\n');
  expect(await world.cli(['install-service', '--root', 'root']).exited).toMatchObject({ code: 0 });
  return world.path('root/etc/systemd/system/tty2mqtt.service');
}

describe.concurrent('the service', () => {
  test('has a unit that verifies, with an exposure of 2.0 or less', async ({ world }) => {
    const unit = await install(world);
    expect(await world.start('systemd-analyze', ['verify', unit]).exited).toEqual({ code: 0, stdout: '', stderr: '' });
    const { stdout } = await world.start('systemd-analyze', ['security', '--offline=true', unit]).exited;
    expect(Number(/exposure level for \S+ ([\d.]+)/.exec(stdout)[1])).toBeLessThanOrEqual(2);
  });

  test('says that an edited file is ignored, and loses no password to an older one', async ({ world }) => {
    await install(world);
    const installed = world.write('root/etc/tty2mqtt/mqtt_password', 'newer');
    utimesSync(world.write('mqtt_password', 'older'), 1000, 1000);
    world.write('tty2mqtt.yaml', 'mqtt: { username: me }\ndevices: {}\n');
    const again = async (...args) => (await world.cli(['install-service', '--root', 'root', ...args]).exited).stdout;
    expect(await again()).toMatch(/tty2mqtt.yaml differs from it, and is ignored/);
    expect([await again('--config', 'tty2mqtt.yaml'), readFileSync(installed, 'utf8')]).toEqual([
      expect.stringMatching(/installed password stays/),
      'newer',
    ]);
    world.write('mqtt_password', 'newest');
    await again('--config', 'tty2mqtt.yaml');
    expect([installed, `${installed}.previous`].map((path) => readFileSync(path, 'utf8'))).toEqual(['newest', 'newer']);
  });

  test('replaces nothing with a config that the service could not use', async ({ world }) => {
    await install(world);
    const [cert, key] = ['cert', 'key'].map((name) => world.write(`root/etc/tty2mqtt/${name}.pem`, '-----BEGIN '));
    chmodSync(key, 0o600);
    world.write(
      'new.yaml',
      `mqtt: { url: "mqtts://a", cert_file: ${cert}, key_file: ${key} }\ndevices: { a: { type: s0, port: /tmp/s0 } }\n`,
    );
    const { code, stderr } = await world.cli(['install-service', '--root', 'root', '--config', 'new.yaml']).exited;
    expect([code, stderr.trim().split('\n')]).toEqual([
      78,
      [/key_file: .*may not read/, /port: .*cannot see \/tmp\/s0/, /Nothing is changed/].map((line) =>
        expect.stringMatching(line),
      ),
    ]);
    expect(readFileSync(world.path('root/etc/tty2mqtt/config.yaml'), 'utf8')).toContain('ttyUSB0');
  });

  test('can be installed again, and keeps its config and its password', async ({ world }) => {
    await install(world);
    const password = world.write('root/etc/tty2mqtt/mqtt_password', 'hunter2');
    const config = world.write('root/etc/tty2mqtt/config.yaml', 'devices: { b: { type: s0, port: /dev/x } }\n');
    await install(world);
    expect([readFileSync(password, 'utf8'), statSync(password).mode & 0o777]).toEqual(['hunter2', 0o600]);
    expect(readFileSync(config, 'utf8')).toContain('/dev/x');
    expect(readFileSync(world.path('root/etc/group'), 'utf8')).toMatch(/^dialout:.*tty2mqtt$/m);
  });

  test('is ready without broker or device, says how it is, and feeds the watchdog', async ({ world }) => {
    const systemd = await notifySocket(world);
    const cellar = await world.device('s0');
    await cellar.unplug();
    const broker = await world.stoppedBroker();
    const env = { NOTIFY_SOCKET: world.path('notify'), WATCHDOG_USEC: '600000' };
    const gateway = world.gateway({ devices: { cellar: cellar.config } }, { env });
    await systemd.says(/READY=1\nSTATUS=0 of 1 devices online, broker away/);
    await Promise.all([broker.start(), cellar.plug()]);
    await systemd.says(/STATUS=1 of 1 devices online, broker connected[\s\S]*WATCHDOG=1/);
    expect(gateway.stdout).not.toContain('systemd-notify');
  });

  test('feeds the watchdog only while the supervisors make progress', async ({ world }) => {
    const systemd = await notifySocket(world);
    let [asked, send] = [0];
    const stalled = {
      snapshot: () => ({
        devices: [],
        problems: [{ message: `asked ${asked} times` }],
        get makesProgress() {
          asked++;
          return false;
        },
      }),
      subscribe(subscriber) {
        send = subscriber;
      },
    };
    const env = { ...process.env, NOTIFY_SOCKET: world.path('notify'), WATCHDOG_USEC: '30000' };
    const output = new SystemdOutput(stalled, env, ownProblems());
    world.onEnd(() => output.stop());
    output.start();
    send({ kind: 'started' });
    await until(() => send({ kind: 'changed' }) ?? /asked \d\d/.test(systemd.stdout));
    expect(systemd.stdout).not.toContain('WATCHDOG');
  });
});
