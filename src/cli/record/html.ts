import { readFileSync } from 'node:fs';

import { packageFile } from '../../common/index.ts';
import type { Format } from './format.ts';

const MAX_SAMPLES = 1_200_000;
/** The page reads the same layout: time as a float64, sequence as a uint32, then three float32. */
const ROW_BYTES = 24;

const STYLE = `
body { margin: 0 auto; padding: 16px 24px; max-width: 1600px; font: 14px system-ui, sans-serif; color: #1f2933; background: #fff }
h1 { margin: 0; font-size: 20px }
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
  maxSamples: MAX_SAMPLES,
  head: (device) => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${asText(device)}: power capture</title>
<style>${pageFile('uPlot.min.css')}${STYLE}</style>
<h1>${asText(device)}</h1>
<p id="summary"></p>
<dl id="figures"></dl>
<div id="plots"></div>
<p>Wheel to zoom, drag to pan, double-click to see all. A page holds up to ${MAX_SAMPLES.toLocaleString('en')} samples, which is 20 minutes at 1 kHz.</p>
<script id="samples" type="text/plain">`,
  rows(rows) {
    const bytes = Buffer.alloc(rows.length * ROW_BYTES);
    for (const [index, row] of rows.entries()) {
      let at = bytes.writeDoubleLE(row.timeUs, index * ROW_BYTES);
      at = bytes.writeUInt32LE(row.sequence >>> 0, at);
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
