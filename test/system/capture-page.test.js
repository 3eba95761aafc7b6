import { readFileSync, truncateSync } from 'node:fs';
import { extname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'vitest';
import { CaptureFile, FORMATS } from '../../dist/cli/record/index.js';
import { openPage } from '../support/browser.js';
import { test, until } from '../support/e2e.js';

const OFFSETS = Array.from({ length: 1000 }, (_, index) => index * 1000);

/** A batch of a second at 1 kHz. The chip's other values do not show on the page. */
function batchAt(startUs, lost, columns) {
  const zeros = OFFSETS.map(() => 0);
  const chip = { shunt_voltage: zeros, temperature: zeros, chip_energy_j: zeros, chip_charge_c: zeros };
  return { time_us: 1.8e15 + startUs, device_time_us: startUs, lost, offset_us: OFFSETS, ...columns, ...chip };
}

/** Ten minutes at 1 kHz: 12 V, at 1 A and then at 2 A, with one sample of 9 A. */
function writeCapture(path) {
  const file = new CaptureFile(path, 'bench', FORMATS['.html'], false);
  for (let second = 0; second < 600; second++) {
    const current = OFFSETS.map((offset) => (second === 590 && offset === 0 ? 9 : second < 300 ? 1 : 2));
    const columns = { current, voltage: current.map(() => 12), power: current.map((amperes) => 12 * amperes) };
    file.add(batchAt(second * 1e6, 0, columns), Number.POSITIVE_INFINITY);
  }
  file.finish();
  return pathToFileURL(path).href;
}

const figureOn = async (page, name) =>
  Number.parseFloat(await page.locator(`dt:text-is("${name}") + dd`).textContent());

test('a page of ten minutes stands alone, and gives the figures of what is in view', async ({ world }) => {
  const url = writeCapture(world.path('capture.html'));
  const page = await openPage(world);
  const listener = [];
  page.on('pageerror', (error) => listener.push(error.message));
  page.on('request', (request) => request.url() !== url && listener.push(request.url()));
  await page.goto(url);
  const figure = (name) => figureOn(page, name);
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

/** Two batches of a second each at 5 V, with 500 samples lost between them. */
function writeWithGap(path, amperes) {
  const file = new CaptureFile(path, 'bench', FORMATS[extname(path)], false);
  const [voltage, current, power] = [5, amperes, 5 * amperes].map((value) => OFFSETS.map(() => value));
  file.add(batchAt(0, 0, { voltage, current, power }), 10);
  file.add(batchAt(1.5e6, 500, { voltage, current, power }), 10);
  file.finish();
  return path;
}

test('samples over the range are marked in each format, and shaded on the page', async ({ world }) => {
  const write = (name) => {
    const file = new CaptureFile(world.path(name), 'bench', FORMATS[extname(name)], false);
    const current = OFFSETS.map((_, index) => (index >= 300 && index < 303 ? 10.92 : 1));
    const columns = { current, voltage: current.map(() => 12), power: current.map((amperes) => 12 * amperes) };
    file.add(batchAt(0, 0, { ...columns, over_range: [300, 301, 302] }), 10);
    file.finish();
    return world.path(name);
  };
  expect(readFileSync(write('a.csv'), 'utf8').match(/^\d+(?=,.*,1$)/gm)).toEqual(['300', '301', '302']);
  const page = await openPage(world);
  await page.goto(pathToFileURL(write('a.html')).href);
  const shaded = () =>
    page.$$eval('canvas', (canvases) =>
      canvases.map((canvas) => {
        const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
        return new Uint32Array(data.buffer).includes(0xffc4c9ff);
      }),
    );
  const figures = /1,000 samples.*no gaps, 3 over the range.*Peak voltage\s+12 V.*beyond 10.92 A.*Energy\s+≈/s;
  expect([await page.innerText('body'), await shaded()]).toEqual([expect.stringMatching(figures), [false, true, true]]);
  await page.setInputFiles('#file', write('a.json'));
  await until(async () => (await page.textContent('h1')) === 'a.json');
  expect([await page.innerText('body'), await shaded()]).toEqual([expect.stringMatching(figures), [false, true, true]]);
});

/** As the vendor's program writes them: `seq` has one byte, and a report after each 100 samples takes a number too. */
function vendorSamples() {
  return Array.from({ length: 1000 }, (_, index) => ({
    seq: (index + Math.floor(index / 100)) % 256,
    device_timestamp_us: index * 1000,
    device_timestamp_unix_us: 0,
    engineering: { vbus_v: 12, current_a: 0.25, power_w: 3 },
  })).filter((_, index) => index < 450 || index >= 470);
}

test("the page opens our JSON and the vendor's, and says why it does not open another file", async ({ world }) => {
  const page = await openPage(world);
  const errors = [];
  page.on('pageerror', (error) => errors.push(error.message));
  await page.goto(pathToFileURL(writeWithGap(world.path('first.html'), 1)).href);
  const shown = async () => ({
    title: await page.textContent('h1'),
    notice: await page.textContent('#notice'),
    summary: await page.textContent('#summary'),
    amperes: await figureOn(page, 'Mean current'),
  });
  const open = async (path) => {
    await page.setInputFiles('#file', path);
    await until(() => page.isEnabled('#file'));
    return shown();
  };
  const summary = '2,000 samples from 2027-01-15T08:00:00.000Z, 500 lost in 1 gap';
  expect(await shown()).toEqual({ title: 'bench', notice: '', summary, amperes: 1 });

  const title = '<img src=x onerror=alert(1)>.json';
  const ours = writeWithGap(world.path(title), 2);
  expect(await open(ours)).toEqual({ title, notice: '', summary, amperes: 2 });
  expect(await figureOn(page, 'Energy')).toBeCloseTo((10 * 1.998) / 3600, 6);

  const withSample = (sample) => JSON.stringify({ samples: [...vendorSamples(), sample] });
  for (const [content, why] of [
    ['', /not JSON/],
    [readFileSync(ours, 'utf8').slice(0, -200), /its end is missing/],
    ['null', /no samples/],
    ['{"samples":[]}', /no samples/],
    [withSample(null), /sample 981 has no number in device_timestamp/],
    [
      withSample({ device_timestamp_us: 1e6, engineering: { vbus_v: '<b>' } }),
      /981 has no number in engineering.vbus_v/,
    ],
    [`{"samples":[${'0,'.repeat(1_200_000)}0]}`, /1,200,001 samples.*up to 1,200,000/],
  ])
    expect(await open(world.write('<i>.json', content))).toEqual({
      title,
      notice: expect.stringMatching(why),
      summary,
      amperes: 2,
    });
  truncateSync(world.path('<i>.json'), 301e6);
  expect((await open(world.path('<i>.json'))).notice).toMatch(/^<i>.json was not opened. It has 301 MB.*--duration/);

  for (const json of [
    { samples: vendorSamples() },
    { sources: { pico: { samples: vendorSamples() }, onboard_cpp: {} } },
  ])
    expect(await open(world.write('vendor.json', `\ufeff${JSON.stringify(json, null, 2)}`))).toEqual({
      title: 'vendor.json',
      notice: '',
      summary: '980 samples, 20 lost in 1 gap',
      amperes: 0.25,
    });
  expect([errors, await page.locator('img, i, b').count()]).toEqual([[], 0]);
});
