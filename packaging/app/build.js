// Writes release/home-assistant-app: a repository of one app, whose folder needs nothing outside itself.
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { formSchema, formTranslations, INGRESS_PORT } from '../../dist/cli/app/index.js';
import { copyProgram, MANIFEST, ROOT } from '../program.js';

const repository = join(ROOT, 'release/home-assistant-app');
const app = join(repository, 'tty2mqtt');
// The Supervisor reads YAML 1.1, in which a bare `off` is no text.
const writeYaml = (path, value) => writeFileSync(path, stringify(value, { version: '1.1', lineWidth: 0 }));

rmSync(repository, { recursive: true, force: true });
mkdirSync(join(app, 'translations'), { recursive: true });
copyProgram(join(app, 'program'), /linux-(arm64|x64)\/.*glibc/);
for (const path of ['packaging/app/Dockerfile', 'packaging/app/DOCS.md', 'CHANGELOG.md', 'LICENSE'])
  cpSync(join(ROOT, path), join(app, path.split('/').at(-1)));

cpSync(join(ROOT, 'examples/node-red/flow.json'), join(app, 'node-red-flow.json'));
cpSync(join(ROOT, 'examples'), join(app, 'examples'), { recursive: true });

writeYaml(join(repository, 'repository.yaml'), { name: 'tty2mqtt' });
writeYaml(join(app, 'translations/en.yaml'), formTranslations());
writeYaml(join(app, 'config.yaml'), {
  name: 'tty2mqtt',
  slug: 'tty2mqtt',
  version: MANIFEST.version,
  description: MANIFEST.description,
  arch: ['aarch64', 'amd64'],
  uart: true,
  ingress: true,
  ingress_port: INGRESS_PORT,
  panel_icon: 'mdi:counter',
  // For the clock's state, at /host/info. The default role can only read the paths that end in /info.
  hassio_api: true,
  // Not `need`: the user may have a broker elsewhere.
  services: ['mqtt:want'],
  // A Supervisor before 2026.07.1 lacks app_config. It would skip the bare word, and run the app without its config
  // file. In this form it refuses the update, and the installed version runs on.
  map: [{ type: 'app_config' }, { type: 'ssl' }],
  // Not tcp://, because the kernel also accepts connections for a process that hangs.
  watchdog: `http://[HOST]:[PORT:${INGRESS_PORT}]/alive`,
  options: { devices: [], meters: [], sensors: [] },
  schema: formSchema(),
});
console.log('release/home-assistant-app/tty2mqtt');
