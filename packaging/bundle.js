// Bundles the program with all that it needs but Node. The tarball, the packages, the image and the app all hold this.
import { chmodSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { buildPage } from './page.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist/bundle', { recursive: true, force: true });

// The libraries are CommonJS. The serial binding looks for its native code in `__dirname/../prebuilds`.
const COMMON_JS = `import { createRequire as __createRequire } from 'node:module';
import { fileURLToPath as __toPath } from 'node:url';
const require = __createRequire(import.meta.url);
const __dirname = __toPath(new URL('.', import.meta.url));`;

const { metafile } = await build({
  entryPoints: { 'cli/main': 'src/cli/main.ts', 'cli/app': 'src/cli/app/main.ts' },
  outdir: 'dist',
  chunkNames: 'bundle/[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  metafile: true,
  // Node keeps the text of every module in memory. Names stay, so that a stack trace can be read.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 500,
  legalComments: 'none',
  banner: { js: COMMON_JS },
  // The libraries bring streams and timers for browsers. Node's own are loaded already, and cost nothing more.
  // These stand-ins suit what mqtt calls today, so its version is pinned.
  alias: { 'readable-stream': 'node:stream', 'worker-timers': 'node:timers', debug: './packaging/no-debug.cjs' },
  external: ['bufferutil', 'utf-8-validate'],
  logLevel: 'warning',
});
chmodSync('dist/cli/main.js', 0o755);
await buildPage();
await build({
  entryPoints: ['src/cli/record/page/viewer.ts'],
  outdir: 'dist/cli/record/page',
  bundle: true,
  format: 'esm',
  logLevel: 'warning',
});

cpSync('node_modules/@serialport/bindings-cpp/prebuilds', 'dist/prebuilds', {
  recursive: true,
  filter: (path) => !/android|win32/.test(path),
});
for (const name of ['dist/uPlot.min.css', 'dist/uPlot.iife.min.js', 'LICENSE'])
  cpSync(`node_modules/uplot/${name}`, `dist/cli/record/page/${name.replace('dist/', '')}`);

const folders = Object.keys(metafile.inputs).flatMap(
  (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
);
const notices = [...new Set([...folders, 'node_modules/uplot'])].sort().map((folder) => {
  const { name, version, license, author } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  const text = file
    ? readFileSync(`${folder}/${file}`, 'utf8').trim()
    : `By ${author?.name ?? author ?? 'its authors'}.`;
  return `${name} ${version} (${license})\n\n${text}\n`;
});
writeFileSync(
  'dist/bundle/LICENSES.txt',
  `tty2mqtt includes these libraries.\n\n${[...new Set(notices)].join(`\n${'-'.repeat(72)}\n\n`)}`,
);
