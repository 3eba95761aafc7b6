import { pathToFileURL } from 'node:url';
import { expect } from 'vitest';
import { CaptureFile, FORMATS } from '../../dist/cli/record/index.js';
import { openPage } from '../support/browser.js';
import { test, until } from '../support/e2e.js';

/** Ten minutes at 1 kHz: 12 V, at 1 A and then at 2 A, with one sample of 9 A. */
function writeCapture(path) {
  const file = new CaptureFile(path, 'bench', FORMATS['.html'], false);
  const offsets = Array.from({ length: 1000 }, (_, index) => index * 1000);
  for (let second = 0; second < 600; second++) {
    const current = offsets.map((offset) => (second === 590 && offset === 0 ? 9 : second < 300 ? 1 : 2));
    const columns = { current, voltage: current.map(() => 12), power: current.map((amperes) => 12 * amperes) };
    file.add({ time_us: 1.8e15 + second * 1e6, lost: 0, offset_us: offsets, ...columns }, Number.POSITIVE_INFINITY);
  }
  file.finish();
  return pathToFileURL(path).href;
}

test('a page of ten minutes stands alone, and gives the figures of what is in view', async ({ world }) => {
  const url = writeCapture(world.path('capture.html'));
  const page = await openPage(world);
  const listener = [];
  page.on('pageerror', (error) => listener.push(error.message));
  page.on('request', (request) => request.url() !== url && listener.push(request.url()));
  await page.goto(url);
  const figure = async (name) => Number.parseFloat(await page.locator(`dt:text-is("${name}") + dd`).textContent());
  expect([await figure('Mean current'), await figure('Peak current'), await figure('Energy')]).toEqual([1.5, 9, 3]);

  const { x, y, width } = await page.locator('.u-over').nth(1).boundingBox();
  await page.mouse.move(x + width / 4, y + 20);
  await until(async () => /12 V[\s\S]*1 A[\s\S]*12 W/.test(await page.locator('#plots').innerText()));
  await page.mouse.wheel(0, -500);
  await until(async () => (await figure('Visible span')) < 300 && (await figure('Peak current')) < 9);

  await page.mouse.down();
  await page.mouse.move(x + width, y + 20, { steps: 4 });
  await page.mouse.up();
  await until(async () => (await figure('Peak current')) === 1);
  expect(await figure('Energy')).toBeCloseTo((12 * (await figure('Visible span'))) / 3600, 3);

  await page.mouse.dblclick(x + 10, y + 20);
  await until(async () => (await figure('Visible span')) === 600);
  expect(await page.locator('body').innerText()).toMatch(/600,000 samples[\s\S]*holds up to 1,200,000/);
  expect(listener).toEqual([]);
});
