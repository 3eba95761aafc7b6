import { cpSync, mkdirSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROOT, runOrThrow, until } from '../support/processes.js';
import { packageFor } from '../support/roots.js';
import { KEYS } from '../support/terminal.js';
import { World } from '../support/world.js';
import { Guest } from './guest.js';

// One machine for all: each test goes on from the one before.

const RELEASE_0_1 = 'df35190';
const CONFIG = '/etc/tty2mqtt/config.yaml';
const INSTALL = 'apt-get install -y -q --reinstall /opt/files/package.deb';
const STATUS_LINE = 'systemctl show -p StatusText tty2mqtt';
const world = new World();
let guest;

const retained = (topic) => `mosquitto_sub -C 1 -W 5 -t tty2mqtt/${topic}`;
const counted = (pulses) => guest.shows(retained('cellar/counter/0'), new RegExp(`"pulses":${pulses},`));
const mainPid = () => guest.run('systemctl show --value -p MainPID tty2mqtt');

beforeAll(async () => {
  mkdirSync(world.path('files/old'), { recursive: true });
  cpSync(packageFor('amd64'), world.path('files/package.deb'));
  const buildOld = `git -C ${ROOT} archive ${RELEASE_0_1} | tar x && npm ci && npm prune --omit=dev --ignore-scripts`;
  runOrThrow('sh', ['-c', buildOld], { cwd: world.path('files/old') });
  guest = await Guest.create(world, world.path('files'));
  await guest.boot();
});
afterAll(() => world.end());

test('the package takes over from the service of release 0.1, with its totals, which that release then refuses', async () => {
  const board = guest.cellar.device;
  board.channels[0].count = 1000;
  await guest.run(
    `echo "{mqtt: {url: localhost}, devices: {cellar: {type: s0, port: $(ls /dev/serial/by-id/*)}}}" > tty2mqtt.yaml`,
  );
  await guest.run('node /opt/files/old/dist/cli/main.js install-service');
  await counted(1000);
  // The board begins again, so that only the state folder knows the total.
  board.channels[0].count = 0;
  for (const _ of [1, 2]) board.pulse(0);
  await counted(1002);

  expect(await guest.run(INSTALL)).toContain('takes over the service');
  await guest.shows(retained('bridge/info'), /"version":"0\.[2-9]/);
  board.pulse(0);
  await counted(1003);
  expect(await guest.run('systemctl show -p FragmentPath -p UnitFileState tty2mqtt')).toMatch(
    /=\/(usr\/)?lib\/.*=enabled/s,
  );
  const old = await guest.try(
    'cp -a /var/lib/tty2mqtt copy; STATE_DIRECTORY=$PWD/copy node /opt/files/old/dist/cli/main.js run',
  );
  expect(old).toMatchObject({ code: 1, output: expect.stringContaining('has format 3, from a newer tty2mqtt') });
});

test('a leftover config is named beside the one of the service', async () => {
  expect(await guest.run('tty2mqtt check >/dev/null; rm tty2mqtt.yaml')).toMatch(
    /config is \/root\/tty2mqtt.yaml. The service uses another/,
  );
});

test('a purge keeps the totals', async () => {
  await guest.run('apt-get purge -y -q tty2mqtt');
  expect(await guest.run('ls /var/lib/tty2mqtt; ls /etc/tty2mqtt; systemctl is-active tty2mqtt; true')).toMatch(
    /state.a[\s\S]*No such file[\s\S]*inactive/,
  );
});

test('two commands lead to a counting meter, whatever the umask', async () => {
  expect(await guest.run(`umask 077; ${INSTALL}`)).toContain('sudo tty2mqtt setup');
  const { terminal } = guest;
  const answerAll = async () => {
    await terminal.answer(/Which MQTT broker/);
    await terminal.answer(/name or IP address/, 'localhost');
    await terminal.answer(/user name/);
    // The list is ttyS0, ttyS1 and the USB port.
    await terminal.answer(/Which ports/, KEYS.down + KEYS.space + KEYS.down + KEYS.space);
    await terminal.shows(/Found: Andino X2/);
    await terminal.answer(/device's name/, 'cabinet');
    await terminal.choose(/want to set up/, /Done/);
    await terminal.shows(/Found: S0 pulse counter/);
    // The broker still has the copy from before the purge.
    await terminal.choose(/same device/, /cellar/);
    await terminal.answer(/device's name/);
    for (const question of [/want to set up/, /Which input/, /measure/]) await terminal.answer(question);
    await terminal.answer(/meter's name/, 'Meter 0');
    await terminal.answer(/printed on the meter/, '1000 imp/kWh');
    await terminal.shows(/no pulse yet/);
    guest.cellar.device.pulse(0, 90);
    await terminal.answer(/1 pulse so far/);
    await terminal.choose(/want to set up/, /Done/);
    await terminal.choose(/Anything else/, /start the service/);
    await terminal.answer(/number on the dial/);
  };
  const [ended] = await Promise.all([guest.try('sudo tty2mqtt setup'), answerAll()]);
  expect(ended).toMatchObject({ code: 0, output: expect.stringMatching(/Meter 0.*1\.004 kWh/) });
  expect((await guest.try('tty2mqtt status')).code).toBe(0);
});

test('a second setup adds a meter beside the service, and tests it once the board has its settings', async () => {
  const { terminal } = guest;
  const answerAll = async () => {
    await terminal.choose(/want to change/, /cellar/);
    for (const question of [/want to set up/, /Which input/, /measure/]) await terminal.answer(question);
    await terminal.answer(/meter's name/, 'Wallbox');
    await terminal.answer(/printed on the meter/, '2 Wh/imp');
    await terminal.choose(/want to set up/, /Done/);
    await terminal.choose(/Anything else/, /restart the service/);
    await terminal.shows(/no pulse yet/);
    guest.cellar.device.pulse(1, 90);
    await terminal.answer(/1 pulse so far/);
    await terminal.answer(/number on the dial/);
  };
  const [ended] = await Promise.all([guest.try('sudo tty2mqtt setup'), answerAll()]);
  expect(ended).toMatchObject({ code: 0, output: expect.stringMatching(/1\.004 kWh[\s\S]*Wallbox.*0\.002 kWh/) });
});

test("export finds the service's record", async () => {
  expect(await guest.run('tty2mqtt export --by year')).toMatch(/,cellar,0,Meter 0,kWh,[\d.]+,1\.004,false/);
});

test("an unplugged device shows in systemd's status line and in the journal, and comes back", async () => {
  await guest.unplug();
  await guest.shows(STATUS_LINE, /1 of 2 devices online.*Problem: cellar: Port/);
  expect(await guest.run('journalctl -t tty2mqtt -p warning -o cat -n 1')).toMatch(/^cellar: Port .*\[port_\w+\]$/);
  await guest.plug();
  await guest.shows(STATUS_LINE, /2 of 2 devices online, broker connected$/);
});

test('a broker that goes away shows there too, and status and send go on, for root and the group alone', async () => {
  await guest.run('systemctl stop mosquitto');
  await guest.shows(STATUS_LINE, /broker away. Problem: .*broker/);
  const send = 'tty2mqtt send cabinet/relay/1/set OFF';
  await guest.run('echo secret > /etc/tty2mqtt/mqtt_password; useradd -G tty2mqtt member; useradd stranger');
  for (const user of ['root', 'member']) {
    await guest.shows(`cd /; runuser -u ${user} tty2mqtt status`, /broker_unreachable[\s\S]*1\.004 kWh/);
    expect(await guest.run(`runuser -u ${user} ${send}`)).toContain('"ok":true');
  }
  await guest.run(`install -m 644 ${CONFIG} /tmp/copy.yaml; : > /etc/tty2mqtt/mqtt_password; cd`);
  expect(await guest.try(`runuser -u stranger -- ${send} -c /tmp/copy.yaml`)).toMatchObject({
    code: 1,
    output: expect.stringContaining('No permission to open /run/tty2mqtt/socket'),
  });
  await guest.run('systemctl start mosquitto');
  await guest.shows(STATUS_LINE, /broker connected$/);
});

test('the hardened service serves its page, with a password as the manual sets it up', async () => {
  await guest.run(
    `install -m 640 -g tty2mqtt /dev/null /etc/tty2mqtt/http_password; echo word > /etc/tty2mqtt/http_password`,
  );
  await guest.run(`echo 'http: { port: 8080, password_file: http_password }' >> ${CONFIG}; systemctl restart tty2mqtt`);
  const ask = (password) =>
    guest.run(
      `node -e 'fetch("http://localhost:8080/", { headers: { authorization: "Basic " + btoa(":${password}") } }).then((r) => console.log(r.status))'`,
    );
  expect([await ask('word'), await ask('other')]).toEqual(['200', '401']);
  await guest.shows(STATUS_LINE, /2 of 2 devices online, broker connected$/);
});

test('a reload applies a change in the same process, and a bad config is a problem', async () => {
  const pid = await mainPid();
  await guest.run(`sed -i 's/unit: kWh/unit: [kWh]/' ${CONFIG}; systemctl reload tty2mqtt`);
  await guest.shows(STATUS_LINE, /2 of 2 devices online.*old one stays in force/);
  await guest.run(`sed -i 's/unit: .kWh./unit: kWh/; s/Meter 0/Boiler/' ${CONFIG}; systemctl reload tty2mqtt`);
  await guest.shows(retained('bridge/points'), /Boiler/);
  expect(await mainPid()).toBe(pid);
});

test('a config that would fail replaces nothing', async () => {
  const pid = await mainPid();
  const { code, output } = await guest.try(`echo 'devices: {}' > own.yaml; tty2mqtt install-service --config own.yaml`);
  expect([code, output, await mainPid()]).toEqual([78, expect.stringMatching(/port 1883 is taken/), pid]);
});

test('a start that fails shows its cause', async () => {
  await guest.run(
    `systemctl stop tty2mqtt; cd /var/lib/tty2mqtt; mv state.json marker; echo '{"format":9}' > state.json; chmod 644 state.json; cd`,
  );
  expect(await guest.try('tty2mqtt install-service')).toMatchObject({
    code: 1,
    output: expect.stringMatching(/does not start[\s\S]*has format 9/),
  });
  await guest.run('mv /var/lib/tty2mqtt/marker /var/lib/tty2mqtt/state.json; tty2mqtt install-service');
});

test('stopping the service leaves DTR raised, which a port at its defaults would drop', async () => {
  const lines = () => guest.run('grep ^1: /proc/tty/driver/serial');
  await guest.shows(STATUS_LINE, /2 of 2 devices online/);
  await guest.run('systemctl stop tty2mqtt');
  expect(await lines()).toContain('DTR');
  await guest.run('stty -F /dev/ttyS1 hupcl');
  expect(await lines()).not.toContain('DTR');
  await guest.run('systemctl start tty2mqtt');
  await guest.shows(STATUS_LINE, /2 of 2 devices online/);
});

test('a getty on the port is named with its cure, and moves no relay', async () => {
  let moves = 0;
  guest.cabinet.device.onRelay = () => moves++;
  await guest.run('systemctl start serial-getty@ttyS1');
  await guest.shows(retained('bridge/health'), /port_busy.*serial console.*raspi-config/);
  await guest.run('systemctl stop serial-getty@ttyS1');
  const [, cure] = await guest.shows(retained('bridge/health'), /sudo (udevadm [^\\]+)/);
  await guest.run(cure);
  await guest.shows(retained('cabinet/availability'), /online/);
  expect(moves).toBe(0);
});

test('a power cut while it counts takes back nothing that was published, and an upgrade restarts it', async () => {
  const board = guest.cellar.device;
  const meter = setInterval(() => board.pulse(0), 200);
  const [, published] = await guest.shows(retained('cellar/counter/0'), /"pulses":(1[1-9]\d\d|10[3-9]\d)/);
  await guest.cutPower();
  clearInterval(meter);
  await guest.boot();
  await counted(1000 + board.channels[0].count);
  expect(1000 + board.channels[0].count).toBeGreaterThanOrEqual(Number(published));
  expect(await guest.run('journalctl -b -t tty2mqtt -o cat')).not.toMatch(/damaged|copy is taken/);

  const pid = await mainPid();
  await guest.run(INSTALL);
  expect(await mainPid()).not.toMatch(new RegExp(`^(0|${pid})$`));
  await guest.shows('tty2mqtt status', /cellar +online[\s\S]*Boiler/);
});

test("the hardened service learns from the kernel's own flag that the clock is synchronised", async () => {
  const stamps = async () => {
    guest.cellar.device.pulse(0);
    return guest.shows(
      retained('bridge/memory/cellar/s0'),
      new RegExp(`"raw":${guest.cellar.device.channels[0].count},.*?"synced":(\\w+)`),
    );
  };
  expect((await stamps())[1]).toBe('false');
  // This does what chrony does: adjtimex(2), with ADJ_MAXERROR and ADJ_STATUS, sets no error and clears STA_UNSYNC.
  await guest.run(`perl -e '$t = pack("L x204", 0x14); syscall(159, $t) >= 0 or die $!'; systemctl restart tty2mqtt`);
  await guest.shows('tty2mqtt status', /cellar +online/);
  await until(async () => (await stamps())[1] === 'true', 120_000);
});

test('a disk that turns read-only is a problem', async () => {
  await guest.run('echo u > /proc/sysrq-trigger');
  guest.cellar.device.pulse(0);
  await guest.shows(STATUS_LINE, /Cannot write the state.*EROFS/);
  await guest.run('systemctl stop mosquitto; systemctl restart tty2mqtt');
  expect(await guest.try('tty2mqtt status')).toMatchObject({
    code: 1,
    output: expect.stringContaining('storage_failed'),
  });
});
