import { readdirSync, statSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { explainRefusal } from '../../src/outputs/mqtt/failures.ts';
import { CLI, freePort, MOSQUITTO, test, until } from '../support/e2e.js';
import { findProgram, runOrThrow } from '../support/processes.js';

const devices = { none: { type: 's0', port: 'none' } };

function certify(world, name, signer, names = 'IP:127.0.0.1') {
  const signing = signer ? ['-CA', `${signer}.crt`, '-CAkey', `${signer}.key`] : [];
  const request = `req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -addext subjectAltName=${names}`;
  const files = ['-subj', `/CN=${name}`, '-keyout', `${name}.key`, '-out', `${name}.crt`];
  runOrThrow('openssl', [...request.split(' '), ...files, ...signing], { cwd: world.folder });
}

test('a state folder that the gateway makes can be read by its owner alone, whatever the umask', async ({ world }) => {
  const cellar = await world.device('s0');
  await world.stoppedBroker();
  world.configure({ devices: { cellar: cellar.config } });
  const gateway = world.start('sh', ['-c', 'umask 0; exec "$0" "$1" run', process.execPath, CLI]);
  await gateway.says(/Online on/);
  cellar.board.pulse(0);
  await until(() => JSON.stringify(world.stored('cellar/s0')?.counters ?? {}).includes('"pulses":1'));
  await gateway.stop();
  const entries = readdirSync(world.path('state'), { recursive: true });
  expect(entries).toContain('history');
  const modes = ['.', ...entries].map((entry) => (statSync(world.path(`state/${entry}`)).mode & 0o777).toString(8));
  expect(new Set(modes)).toEqual(new Set(['710', '600']));
});

test('a broker that has no address is not named, as its URL may be a login', () => {
  const error = Object.assign(new Error(), { code: 'ENOTFOUND', syscall: 'getaddrinfo' });
  expect(explainRefusal('mqtt://me:1234', error).message).toMatch(/^(?!.*1234).*mqtt\.url/);
});

describe.runIf(MOSQUITTO && findProgram('openssl')).concurrent('against Mosquitto', () => {
  test('TLS works with a private CA and a client certificate, and says which of them is wrong', async ({ world }) => {
    for (const [name, signer] of [['ca'], ['stranger'], ['server', 'ca'], ['client', 'ca']])
      certify(world, name, signer);
    const port = await freePort();
    const files = `cafile ${world.path('ca.crt')}\ncertfile ${world.path('server.crt')}\nkeyfile ${world.path('server.key')}`;
    await world.broker(`allow_anonymous true\nlistener ${port} 127.0.0.1\n${files}\nrequire_certificate true`);
    const url = `mqtts://127.0.0.1:${port}`;
    const right = { url, ca_file: 'ca.crt', cert_file: 'client.crt', key_file: 'client.key' };
    for (const [mqtt, said] of [
      [{ ...right, ca_file: 'stranger.crt' }, /not trusted.*mqtt\.ca_file/],
      [{ url, ca_file: 'ca.crt' }, /mqtt\.cert_file/],
    ]) {
      const gateway = world.gateway({ mqtt, devices });
      await gateway.says(said);
      await gateway.stop();
    }
    world.gateway({ mqtt: right, devices });
    await (await world.listener()).sees('bridge/state', 'online');
  });

  test.for(['mqtts', 'wss'])(
    '%s to an address gives the names in the certificate, and works with one',
    async (scheme, { world }) => {
      certify(world, 'server', undefined, 'DNS:broker.example,DNS:mqtt.example');
      const port = await freePort();
      const protocol = scheme === 'wss' ? 'socket_domain ipv4\nprotocol websockets' : '';
      const files = `certfile ${world.path('server.crt')}\nkeyfile ${world.path('server.key')}`;
      await world.broker(`allow_anonymous true\nlistener ${port} 127.0.0.1\n${protocol}\n${files}`);
      const mqtt = { url: `${scheme}://127.0.0.1:${port}`, ca_file: 'server.crt' };
      for (const name of [undefined, 'other.example']) {
        const gateway = world.gateway({ mqtt: { ...mqtt, tls_server_name: name }, devices });
        await gateway.says(/only for broker\.example, mqtt\.example.*mqtt\.tls_server_name.*/);
        await gateway.stop();
      }
      world.gateway({ mqtt: { ...mqtt, tls_server_name: 'mqtt.example' }, devices });
      await (await world.listener()).sees('bridge/state', 'online');
    },
  );

  test('WebSocket works', async ({ world }) => {
    const port = await freePort();
    await world.broker(`allow_anonymous true\nlistener ${port} 127.0.0.1\nsocket_domain ipv4\nprotocol websockets`);
    world.gateway({ mqtt: { url: `ws://127.0.0.1:${port}` }, devices });
    await (await world.listener()).sees('bridge/state', 'online');
  });

  test('a refused login is logged once and tried again, and the password shows nowhere', async ({ world }) => {
    const allow = (password) => runOrThrow('mosquitto_passwd', ['-b', '-c', world.path('logins'), 'me', password]);
    allow('another');
    const broker = await world.broker(`password_file ${world.path('logins')}`);
    const url = world.url.replace('//', '//me:hunter2@');
    const gateway = world.gateway({ mqtt: { url }, log_level: 'trace', devices });
    await broker.child.says(/not authorised[\s\S]*not authorised/);
    allow('hunter2');
    broker.child.process.kill('SIGHUP');
    const mqtt = await world.listener(url);
    await mqtt.sees('bridge/state', 'online');
    const shown = [await world.cli(['check']).exited, await world.cli(['status']).exited, await gateway.stop()];
    expect(gateway.stdout.match(/refuses the login.*mqtt\.password/g)).toHaveLength(1);
    expect(JSON.stringify([shown, mqtt.messages])).not.toContain('hunter2');
  });
});
