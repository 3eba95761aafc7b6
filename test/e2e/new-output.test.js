import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { expect } from 'vitest';
import { ROOT, test } from '../support/e2e.js';

test("the architecture page's output takes one file and one line, and prints each total", async ({ world }) => {
  for (const name of ['src', 'package.json', 'tsconfig.json'])
    cpSync(ROOT + name, world.path(name), { recursive: true });
  symlinkSync(`${ROOT}node_modules`, world.path('node_modules'));
  const section = readFileSync(`${ROOT}docs/architecture.md`, 'utf8').split('## Adding an output')[1];
  const [file, line] = [...section.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);
  mkdirSync(world.path('src/outputs/print-totals'));
  world.write('src/outputs/print-totals/index.ts', file);
  const daemon = readFileSync(`${ROOT}src/cli/daemon.ts`, 'utf8');
  world.write(
    'src/cli/daemon.ts',
    daemon.replace(/^ +mqtt,\n/m, (first) => first + line),
  );
  expect(await world.start(`${ROOT}node_modules/.bin/tsc`, []).exited).toMatchObject({ code: 0, stdout: '' });

  const cellar = await world.device('s0');
  cellar.board.channels[0].count = 1500;
  await world.broker();
  world.configure({
    devices: { cellar: { ...cellar.config, counters: { 0: { pulses_per_unit: 1000, unit: 'kWh' } } } },
  });
  const gateway = world.start(process.execPath, ['dist/cli/main.js', 'run']);
  await gateway.says(/cellar 0: 1.5 kWh/);
  cellar.board.pulse(0);
  await gateway.says(/cellar 0: 1.501 kWh/);
});
