// Writes release/tty2mqtt_<version>_<arch>.deb for each architecture. It needs only Node, so any machine can.
import { createHash } from 'node:crypto';
import {
  chmodSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { create } from 'tar';
import { copyProgram, MANIFEST, ROOT } from '../program.js';
import { maintainerFrom } from './maintainer.js';
import { manPage } from './man-page.js';
import { manualFiles } from './manual.js';

/** armhf has the builds for ARMv6 and for ARMv7. */
const ARCHITECTURES = { arm64: /linux-arm64\/.*glibc/, armhf: /linux-arm\/.*glibc/, amd64: /linux-x64\/.*glibc/ };
const maintainer = maintainerFrom(process.env);
// convict is under the Apache License, and Debian's policy asks for a pointer to the system's copy of it.
const APACHE_POINTER = 'The full text of the Apache License 2.0 is in /usr/share/common-licenses/Apache-2.0.\n';
const NO_ADDRESS = `# The package was built without DEBEMAIL, and no address is better than a false one.
tty2mqtt: malformed-contact Maintainer *
tty2mqtt: bogus-mail-host-in-debian-changelog *
`;
const { version } = MANIFEST;
const date = new Date(Number(process.env.SOURCE_DATE_EPOCH) * 1000 || Date.now());

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const gzip = (text) => gzipSync(text, { level: 9 });
const pathsIn = (folder) => readdirSync(folder, { recursive: true }).sort();

function write(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
}

function fillData(folder, nativeBuilds) {
  copyProgram(join(folder, 'usr/lib/tty2mqtt'), nativeBuilds);
  const unused = ['dist/cli/app.js', 'dist/bundle/LICENSES.txt'];
  for (const path of unused) rmSync(join(folder, 'usr/lib/tty2mqtt', path));
  write(join(folder, 'usr/share/doc/tty2mqtt'), manualFiles());
  write(folder, {
    'usr/lib/tty2mqtt/dist/cli/main.js': read('dist/cli/main.js').replace('/usr/bin/env node', '/usr/bin/node'),
    'usr/lib/systemd/system/tty2mqtt.service': read('systemd/tty2mqtt.service').replace(
      '/usr/bin/env tty2mqtt',
      '/usr/bin/tty2mqtt',
    ),
    'usr/lib/sysusers.d/tty2mqtt.conf': read('systemd/tty2mqtt.sysusers'),
    'usr/lib/udev/rules.d/70-tty2mqtt.rules': read('systemd/70-tty2mqtt.rules'),
    'usr/share/man/man1/tty2mqtt.1.gz': gzip(manPage(date)),
    'usr/share/doc/tty2mqtt/copyright': [read('LICENSE'), read('dist/bundle/LICENSES.txt'), APACHE_POINTER].join('\n'),
    'usr/share/doc/tty2mqtt/changelog.gz': gzip(
      `tty2mqtt (${version}) stable; urgency=medium\n\n  * NEWS.gz says what is new.\n\n -- ${maintainer.name} <${maintainer.address ?? ''}>  ${date.toUTCString().replace('GMT', '+0000')}\n`,
    ),
    'usr/share/doc/tty2mqtt/NEWS.gz': gzip(read('CHANGELOG.md')),
    'usr/share/doc/tty2mqtt/examples/config.yaml': read('config/example.yaml'),
    'usr/share/doc/tty2mqtt/examples/node-red-flow.json': read('examples/node-red/flow.json'),
    'usr/share/tty2mqtt/schema.json': read('config/schema.json'),
    'usr/share/lintian/overrides/tty2mqtt':
      read('packaging/debian/lintian-overrides') + (maintainer.address ? '' : NO_ADDRESS),
  });
}

function fillControl(folder, data, architecture) {
  const files = pathsIn(data).filter((path) => statSync(join(data, path)).isFile());
  const kibibytes = files.reduce((sum, path) => sum + Math.ceil(statSync(join(data, path)).size / 1024), 0);
  const contact = maintainer.address ? `${maintainer.name} <${maintainer.address}>` : maintainer.name;
  const values = { version, architecture, kibibytes, maintainer: contact };
  write(folder, {
    control: read('packaging/debian/control').replace(/\{(\w+)\}/g, (_, key) => values[key]),
    md5sums: files
      .map(
        (path) =>
          `${createHash('md5')
            .update(readFileSync(join(data, path)))
            .digest('hex')}  ${path}\n`,
      )
      .join(''),
    ...Object.fromEntries(['postinst', 'prerm', 'postrm'].map((name) => [name, read(`packaging/debian/${name}`)])),
  });
}

function tarOf(folder) {
  for (const path of ['.', ...pathsIn(folder)].map((each) => join(folder, each))) {
    const runs = statSync(path).isDirectory() || readFileSync(path, 'latin1').startsWith('#!');
    chmodSync(path, runs ? 0o755 : 0o644);
  }
  const onWriteEntry = ({ stat }) => Object.assign(stat, { uid: 0, gid: 0 });
  create({ cwd: folder, file: `${folder}.tar`, sync: true, mtime: date, noPax: true, onWriteEntry }, ['.']);
  return gzip(readFileSync(`${folder}.tar`));
}

/** The format of ar(1): a header of fixed columns before each member, and members of even length. */
function archiveOf(members) {
  const parts = Object.entries(members).flatMap(([name, bytes]) => {
    const columns = [
      [name, 16],
      [Math.floor(date / 1000), 12],
      [0, 6],
      [0, 6],
      [100644, 8],
      [bytes.length, 10],
    ];
    return [
      `${columns.map(([value, width]) => String(value).padEnd(width)).join('')}\`\n`,
      bytes,
      '\n'.repeat(bytes.length % 2),
    ];
  });
  return Buffer.concat(['!<arch>\n', ...parts].map((part) => Buffer.from(part)));
}

if (!maintainer.address) console.error('DEBEMAIL is not set, so the package gives no address for its maintainer.');
mkdirSync(join(ROOT, 'release'), { recursive: true });
for (const [architecture, nativeBuilds] of Object.entries(ARCHITECTURES)) {
  const work = mkdtempSync(join(tmpdir(), 'tty2mqtt-deb-'));
  const data = join(work, 'data');
  const control = join(work, 'control');
  fillData(data, nativeBuilds);
  fillControl(control, data, architecture);
  mkdirSync(join(data, 'usr/bin'));
  symlinkSync('../lib/tty2mqtt/dist/cli/main.js', join(data, 'usr/bin/tty2mqtt'));
  const name = `release/tty2mqtt_${version}_${architecture}.deb`;
  writeFileSync(
    join(ROOT, name),
    archiveOf({ 'debian-binary': '2.0\n', 'control.tar.gz': tarOf(control), 'data.tar.gz': tarOf(data) }),
  );
  rmSync(work, { recursive: true });
  console.log(name);
}
