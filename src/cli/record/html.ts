import { readFileSync } from 'node:fs';

import { packageFile } from '../../common/index.ts';
import { type Format, MOST_SAMPLES_ON_A_PAGE, OVER_RANGE_BIT, PAGE_ROW_BYTES } from './format.ts';

const STYLE = `
body { margin: 0 auto; padding: 16px 24px; max-width: 1600px; font: 14px system-ui, sans-serif; color: #1f2933; background: #fff }
h1 { margin: 0; font-size: 20px; overflow-wrap: anywhere }
label { float: right; color: #52606d }
#notice { clear: both; color: #b42318; overflow-wrap: anywhere }
#notice:empty { display: none }
p { margin: 4px 0 12px; color: #52606d }
dl { display: flex; flex-wrap: wrap; gap: 4px 32px; margin: 12px 0 }
dt { color: #52606d; font-size: 12px }
dd { margin: 0; font-size: 18px; font-variant-numeric: tabular-nums }
.u-over { cursor: grab; touch-action: none }
.u-legend { font-variant-numeric: tabular-nums }`;

/** Reads a file of the viewer or of uPlot from the folder that the build puts them in. */
const pageFile = (name: string): string => readFileSync(packageFile(`dist/cli/record/page/${name}`), 'utf8');
const asText = (text: string): string => text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);

/** One page that needs nothing else, not even a network. */
export const html: Format = {
  maxSamples: MOST_SAMPLES_ON_A_PAGE,
  head: (device) => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${asText(device)}: power capture</title>
<style>${pageFile('uPlot.min.css')}${STYLE}</style>
<label>Open a JSON capture <input id="file" type="file" accept=".json,application/json"></label>
<h1 id="title">${asText(device)}</h1>
<p id="notice" role="alert"></p>
<p id="summary"></p>
<dl id="figures"></dl>
<div id="plots"></div>
<p>Wheel to zoom, drag to pan, double-click to see all. A page holds up to ${MOST_SAMPLES_ON_A_PAGE.toLocaleString('en')} samples, which is 20 minutes at 1 kHz.</p>
<script id="samples" type="text/plain">`,
  rows(rows) {
    const bytes = Buffer.alloc(rows.length * PAGE_ROW_BYTES);
    for (const [index, row] of rows.entries()) {
      let at = bytes.writeDoubleLE(row.timeUs, index * PAGE_ROW_BYTES);
      at = bytes.writeUInt32LE((row.sequence % OVER_RANGE_BIT) + (row.overRange ? OVER_RANGE_BIT : 0), at);
      for (const value of [row.voltage, row.current, row.power]) at = bytes.writeFloatLE(value, at);
    }
    // A row is a multiple of three bytes, so the pieces join into one base64 text.
    return `${bytes.toString('base64')}\n`;
  },
  tail: (meta) => `</script>
<script id="meta" type="application/json">${JSON.stringify(meta).replaceAll('<', '\\u003c')}</script>
<script>/* uPlot: ${pageFile('LICENSE')} */
${pageFile('uPlot.iife.min.js')}</script>
<script type="module">${pageFile('viewer.js')}</script>
</html>
`,
};
