// Builds the gateway's page into one file, so that it works under any path, and whole or not at all.
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

const SOURCE = 'src/outputs/http/page';
const TARGET = 'dist/outputs/http/page';

async function bundled(name) {
  const target = ['safari16', 'chrome103', 'firefox100'];
  const options = { bundle: true, minify: true, format: 'esm', write: false, target };
  return (await build({ entryPoints: [`${SOURCE}/${name}`], ...options })).outputFiles[0].text;
}

export async function buildPage() {
  const style = await bundled('style.css');
  const script = await bundled('main.ts');
  const hashOf = (text) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
  // The browser runs nothing but this script, and loads nothing from elsewhere.
  const policy = `default-src 'none'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; style-src ${hashOf(style)}; script-src ${hashOf(script)}`;
  const head = `<meta http-equiv="Content-Security-Policy" content="${policy}">
<style>${style}</style>
<script type="module">${script}</script>`;
  mkdirSync(TARGET, { recursive: true });
  writeFileSync(
    `${TARGET}/index.html`,
    readFileSync(`${SOURCE}/index.html`, 'utf8').replace(/<!--.*-->/, () => head),
  );
}
