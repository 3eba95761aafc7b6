import { readFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { openPage } from '../support/browser.js';
import { counted, freePort, quick, ROOT, test, until } from '../support/e2e.js';
import { accepts, findProgram } from '../support/processes.js';

const PHONE = { width: 360, height: 740 };
const MARKUP = '<img src=x onerror=alert(1)>&amp;';

/** Notes every address that the page asks for, and every complaint of the browser. */
async function phone(world) {
  const page = await openPage(world, PHONE);
  const addresses = [];
  const complaints = [];
  page.on('request', (request) => addresses.push(request.url()));
  page.on('console', (message) => complaints.push(message.text())).on('pageerror', (error) => complaints.push(error));
  return { page, addresses, complaints };
}

const card = (page, title) => page.locator('.card', { has: page.getByRole('heading', { name: title, exact: true }) });
const shows = (locator, pattern) => until(async () => pattern.test((await locator.allInnerTexts()).join()));
const overflow = (page) => page.evaluate(() => document.documentElement.scrollWidth - innerWidth);

/** The lowest contrast, as WCAG defines it, of any text on the page. */
function lowestContrast() {
  const luminance = (color) => {
    const linear = (level) => (level <= 10 ? level / 3294 : ((level / 255 + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = color.match(/\d+/g).map(linear);
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
  };
  const behind = (element) => {
    const { backgroundColor } = getComputedStyle(element);
    return backgroundColor.startsWith('rgba') ? behind(element.parentElement) : backgroundColor;
  };
  const texts = [...document.querySelectorAll('body *')].filter((each) => each.firstChild?.nodeType === Node.TEXT_NODE);
  const ratios = texts.map((each) => luminance(getComputedStyle(each).color) / luminance(behind(each)));
  return Math.min(...ratios.map((ratio) => Math.max(ratio, 1 / ratio)));
}

describe('the page', () => {
  test("shows the demo's meters and their past on a phone, in light and dark", async ({ world }) => {
    const [address] = await world.cli(['demo', '--port', '0']).says(/http:\/\/127.0.0.1:\d+\//);
    const { page, addresses, complaints } = await phone(world);
    await page.goto(address);
    const heatPump = card(page, 'Heat pump');
    await shows(heatPump, /\d{4}[.\d]* kWh\s+\d+ W\s+Today[\s\S]*Last year\s+\d+ kWh/);
    await shows(card(page, 'cabinet'), /Lounge\s+–[\s\S]*Input 1\s+O[\s\S]*Pump\s+OFF/);
    await shows(card(page, 'bench'), /Voltage\s+1\d[.\d]* V/);
    const dial = await heatPump.locator('strong').innerText();
    await until(async () => (await heatPump.locator('strong').innerText()) !== dial);

    for (const [kind, bars, hasEstimates] of [
      ['Hour', 24, true],
      ['Month', 13],
      ['Day', 31, true],
    ]) {
      await heatPump.getByRole('button', { name: kind }).click();
      await until(async () => (await heatPump.locator('.bars > div').count()) === bars);
      if (hasEstimates) expect(await heatPump.locator('.bar.estimated').count()).toBeGreaterThan(1);
    }
    await heatPump.locator('.bars > div').nth(29).click();
    const [, yesterday] = /Yesterday\s+(?:≈ )?(\S+ kWh)/.exec(await heatPump.innerText());
    await shows(heatPump.locator('.chart'), new RegExp(`: ${yesterday}`));
    await heatPump.getByRole('button', { name: 'Earlier' }).click();
    await until(async () => (await heatPump.locator('.bar:not(.estimated)').count()) === 31);

    const [download] = await Promise.all([page.waitForEvent('download'), heatPump.getByText('CSV').click()]);
    expect(readFileSync(await download.path(), 'utf8').match(/,cellar,0,Heat pump,kWh,/g).length).toBeGreaterThan(399);

    const backgrounds = new Set();
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme });
      backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
      expect(await page.evaluate(lowestContrast)).toBeGreaterThan(4.5);
    }
    expect([backgrounds.size, await overflow(page), complaints]).toEqual([2, 0, []]);
    expect(addresses.filter((each) => !each.startsWith(address))).toEqual([]);
  });

  test("charts a battery's energy in both directions, each with its name", async ({ world }) => {
    const bench = await world.device('ina228', { tcp: true });
    const port = await freePort();
    await world.running({ bench: bench.config }, { http: { port } });
    const { page, complaints } = await phone(world);
    await page.goto(`http://127.0.0.1:${port}/`);
    const charts = card(page, 'bench').locator('.chart:visible');
    await shows(charts, /^Energy\s.*Highest hour: [\d.]+ Wh/s);
    expect(await charts.count()).toBe(1);
    bench.board.load = () => ({ volts: 12, amperes: -15 });
    await shows(charts.nth(1), /^Reverse energy\s.*Highest hour: 0.0*[1-9]\d* Wh.*estimated/s);
    await shows(card(page, 'bench'), /Voltage\s+12 V\s+Current\s+–/);
    expect(await charts.nth(1).getByText('CSV').getAttribute('href')).toMatch(/counter=energy_reverse/);
    expect([await overflow(page), complaints]).toEqual([0, []]);
  });

  test("works behind the manual's nginx with a password, keeps names as text, and tells what is wrong", async ({
    world,
  }) => {
    // Over TCP, because the browser would inherit a pseudo-terminal, and so hide the unplugging.
    const cabinet = await world.device('andino-x2', { tcp: true });
    cabinet.board.counts[1] = 5;
    const names = { name: 'W'.repeat(80), counters: { 1: { name: MARKUP } }, relays: { 1: { name: MARKUP } } };
    const port = await freePort();
    const proxyPort = await freePort();
    const http = { port, password: 'secret' };
    const { mqtt, gateway } = await world.running({ cabinet: quick(cabinet, names) }, { http });
    await counted(mqtt, 5, 'cabinet/counter/1');
    const [, location] = /```nginx\n(.*?)```/s.exec(readFileSync(`${ROOT}docs/http.md`, 'utf8'));
    const server = `server { listen 127.0.0.1:${proxyPort}; ${location.replace('8080', port)} }`;
    const file = world.write(
      'nginx.conf',
      `daemon off; master_process off; pid pid; events {} http { access_log off; ${server} }`,
    );
    world.start(findProgram('nginx'), ['-p', world.folder, '-e', 'stderr', '-c', file]);
    await until(() => accepts(proxyPort));

    const { page, addresses } = await phone(world);
    await page.goto(`http://me:secret@127.0.0.1:${proxyPort}/meters/`);
    await shows(card(page, MARKUP), /5 pulses[\s\S]*Yesterday\s+–[\s\S]*Highest hour/);
    await mqtt.command('cabinet/relay/1/set', 'ON');
    await shows(page.locator('.device'), /&amp;\s+ON/);
    expect([await page.locator('img').count(), await overflow(page)]).toEqual([0, 0]);
    expect(addresses.filter((each) => !each.includes(`:${proxyPort}/meters/`))).toEqual([]);

    // The chart follows a new unit at once, and gives no number for a time with no record.
    const counters = { 1: { name: MARKUP, unit: 'MWh', pulses_per_unit: 1_000_000 } };
    world.configure({ http, devices: { cabinet: quick(cabinet, { ...names, counters }) } });
    gateway.process.kill('SIGHUP');
    await shows(card(page, MARKUP), /0\.000005 MWh[\s\S]*Today[\s\S]*Highest hour: \S+ MWh/);
    // So it does a new time zone. The hours of these two never have the same name.
    const lastHour = () => card(page, MARKUP).locator('.bars > div').last().getAttribute('aria-label');
    const lastHourIn = async (zone) => {
      world.configure({ http, time_zone: zone, devices: { cabinet: quick(cabinet, { ...names, counters }) } });
      gateway.process.kill('SIGHUP');
      await shows(page.locator('#about'), new RegExp(zone));
      return (await lastHour()).split(': ')[0];
    };
    expect(await lastHourIn('Asia/Tokyo')).not.toBe(await lastHourIn('Pacific/Honolulu'));

    await page.route('**/api/use?*by=day*', (route) =>
      route.fulfill({ json: { unit: 'MWh', earlier: null, periods: [{ start: '2026-01-01T00:00', used: null }] } }),
    );
    await card(page, MARKUP).getByRole('button', { name: 'Day' }).click();
    await shows(card(page, MARKUP), /No record in this time/);

    await cabinet.unplug();
    await shows(page.locator('.card').first(), /port_\w+, since/);
    await shows(page.locator('.device'), /offline[\s\S]*&amp;\s+–/);

    gateway.process.kill('SIGSTOP');
    await shows(page.getByRole('alert'), /connection to the gateway is lost. What you see is from/);
    await cabinet.plug();
    gateway.process.kill('SIGCONT');
    await shows(page.locator('body'), /^tty2mqtt\s+No problems/);
  });
});
