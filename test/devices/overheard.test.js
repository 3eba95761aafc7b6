import { expect, test, vi } from 'vitest';
import { Overheard } from '../../src/devices/index.ts';
import { linesIn } from '../support/recordings.js';
import { useVirtualTime } from '../support/rig.js';

function heardOf(text) {
  const heard = new Overheard();
  heard.push(Buffer.from(text, 'latin1'));
  return heard;
}

test.for([
  ["an emonTx's boot text", linesIn('emontx34-restarts-and-json').slice(0, 32), ['MSG', 'Vrms', 'P1', 'E1', 'pulse']],
  ['a cut first line', ['rms:231,P1:5', 'Vrms:231,P1:5'], ['P1', 'Vrms']],
  ['a boot text that looks like a field', ['version=3', 'T=1', 'H=2', 'T=1'], ['T', 'H']],
  ['a field that comes less often', ['P:1', 'P:1', 'P:1', 'pulse:5', 'P:1'], ['P', 'pulse']],
  ['a single line', ['a=1 b=2'], ['a', 'b']],
  ['a line that waited before the boot', ['P:1', 'vCal = 268', 'Ready', 'P:1', 'P:1'], ['P']],
  ['tries to connect', ['try: 1', 'try: 2', 'try: 3', 'P:1', 'P:1'], ['P']],
  ['a rule between the rounds', ['U: 1V', 'I: 2A', '-----', 'U: 1V', 'I: 2A', '-----'], ['U', 'I']],
  ["an ESP32's boot text", ['load:0x3fff0030,len:1200', 'load:0x40078000,len:13232', 'pulse:1'], ['pulse']],
])('the fields are found despite %s', ([, lines, names]) => {
  useVirtualTime();
  const heard = new Overheard();
  for (const line of lines) {
    heard.push(Buffer.from(`${line}\r\n`, 'latin1'));
    vi.advanceTimersByTime(1000);
  }
  expect([...heard.fields.keys()]).toEqual(names);
});

test.for([
  ['42\r\n42\r\n42\r\n', true],
  ['a:1,b:2;a:1,b:2;', true],
  ['Guten Tag, es hat 21 \xc2\xb0C\r\n', true],
  ['configsip: 0, SPIWP:0xee\r\nload:0x3fff0030,len:1200\r\n'.repeat(3), true],
  ['x', false],
  ['\x80x\x00\xf8x\x80\xfe\x1e\r\n', false],
])('%j is no known device, and is shown as text: %s', ([text, isShown]) => {
  const heard = heardOf(text);
  expect([heard.type, heard.text !== undefined]).toEqual([undefined, isShown]);
});
