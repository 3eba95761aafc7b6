import { once } from 'node:events';
import { symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { machineWithSupervisor } from '../../src/cli/app/index.ts';
import { thisMachine } from '../../src/common/index.ts';
import { temporaryFolder } from '../support/folders.js';
import { KWH, Meter } from '../support/meter.js';
import { findProgram } from '../support/processes.js';
import { VirtualMachine } from '../support/stand-ins.js';

// The machine that runs the tests may have the mark of a synchronised clock.
vi.mock('node:fs', async (importOriginal) => {
  const fs = await importOriginal();
  return { ...fs, existsSync: (path) => !String(path).includes('timesync') && fs.existsSync(path) };
});

/** Gives a folder that is the whole PATH. */
function emptyPath() {
  const folder = temporaryFolder();
  vi.stubEnv('PATH', folder);
  onTestFinished(() => vi.unstubAllEnvs());
  return folder;
}

describe.runIf(process.platform === 'linux')('the clock', () => {
  test.for([
    [true, { timedatectl: 'echo yes' }],
    [false, { timedatectl: 'echo no', perl: 'echo 0' }],
    [false, { timedatectl: 'exit 1', perl: 'echo 0' }],
    [true, { perl: 'echo 0' }],
    [true, { perl: 'echo 15999999' }],
    [false, { perl: 'echo 16000000' }],
    [false, { perl: 'exit 0' }],
    [false, { perl: 'exit 1' }],
    [false, {}],
  ])('is synchronised: %s, with only the programs %j', async ([isSynchronised, programs]) => {
    const folder = emptyPath();
    for (const [name, script] of Object.entries(programs))
      writeFileSync(`${folder}/${name}`, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    expect(await thisMachine().isClockSynchronised(true)).toBe(isSynchronised);
  });

  test.for([
    [true, 52_000],
    [false, 16_000_000],
  ])("is synchronised: %s, if the real Perl finds a maxerror of %i in the kernel's struct", async ([is, maxerror]) => {
    const perl = findProgram('perl');
    const folder = emptyPath();
    symlinkSync(perl, `${folder}/perl`);
    // The stand-in fails unless the call only reads. Like timesyncd, it leaves STA_UNSYNC set.
    const kernel = `*CORE::GLOBAL::syscall = sub { $_[1] =~ /^\\0{208}/ or return -1; $_[1] = pack "I x![l!] l!4 i", 0, 1, 2, ${maxerror}, 3, 64; 5 }; 1`;
    writeFileSync(`${folder}/Kernel.pm`, kernel);
    vi.stubEnv('PERL5OPT', `-I${folder} -MKernel`);
    expect(await thisMachine().isClockSynchronised(true)).toBe(is);
  });
});

test.for([
  [true, false, '{"data":{"dt_synchronized":true}}'],
  [false, false, '{"data":{"dt_synchronized":false}}'],
  [false, false, '{"data":{"dt_synchronized":null}}'],
  [false, false, '403: Forbidden'],
  [true, true, '{"data":{"dt_synchronized":false}}'],
])("the app's clock is synchronised: %s, if the kernel says %s and the Supervisor %s", async ([is, synced, answer]) => {
  const supervisor = createServer(({ url, headers }, response) =>
    response.end(url === '/host/info' && headers.authorization === 'Bearer token' ? answer : ''),
  );
  await once(supervisor.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => supervisor.close());
  const env = { SUPERVISOR_API: `http://127.0.0.1:${supervisor.address().port}`, SUPERVISOR_TOKEN: 'token' };
  expect(await machineWithSupervisor(env, new VirtualMachine({ synced })).isClockSynchronised(true)).toBe(is);
});

describe('a machine that must be asked', () => {
  const answerAfter = (machine, ms, answer) => {
    machine.isClockSynchronised = vi.fn((thorough) => thorough && new Promise((done) => setTimeout(done, ms, answer)));
  };

  test('answers before the first reading, so the leak watch outlasts a reboot', async () => {
    const water = { unit: 'L', pulses_per_unit: 1, leak_after_h: 0.1, leak_pause_min: 2 };
    const meter = await Meter.at(500, water);
    answerAfter(meter.machine, 300, true);
    await meter.count(8, 30_000);
    await meter.startWith(water, () => meter.machine.boot());
    await meter.count(7, 30_000);
    expect(meter.values.leak).toBe(true);
  });

  test('holds up no reading if it hangs', async () => {
    const meter = await Meter.at(500, KWH);
    await meter.startWith(KWH, () => answerAfter(meter.machine, 3_600_000, true));
    await meter.count(1);
    expect(meter.values.pulses).toBe(501);
  });
});
