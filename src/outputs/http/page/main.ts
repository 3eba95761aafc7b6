import type { Status } from '../../status.ts';
import { Cards } from './cards.ts';
import { DeviceCard, type ShownDevice } from './device-card.ts';
import { byId, element, fill } from './dom.ts';
import { timeAndDay } from './format.ts';
import { MeterCard, metersOf, type ShownMeter } from './meter-card.ts';
import { problemCards } from './problems.ts';
import { addressOf, csvAddress, getJson } from './requests.ts';

/** Each request costs the gateway some CPU, so a page that is left open asks less often than one in use. */
const UPDATE_MS = { inUse: 2500, leftOpen: 10_000 };
const IN_USE_MS = 60_000;

const meterCards = new Cards<ShownMeter>(byId('meters'), (meter) => new MeterCard(meter));
const deviceCards = new Cards<ShownDevice>(byId('devices'), () => new DeviceCard());
let lastContact: string | undefined;
let isUpdating = false;
let inUseUntilMs = 0;
let nextUpdate: number | undefined;

function show(status: Status): void {
  const { base_topic: title, problems, version, time_zone: zone } = status;
  const devices = Object.entries(status.devices).map(([key, device]) => ({ ...device, key, zone }));
  const count = problems.length === 1 ? '1 problem' : `${problems.length || 'No'} problems`;
  document.title = problems.length > 0 ? `${title}: ${count}` : title;
  fill(byId('title'), title);
  fill(byId('summary'), element('span', problems.length > 0 ? 'bad' : 'good', count));
  fill(byId('problems'), ...problemCards(status));
  fill(byId('about'), `tty2mqtt ${version}. Days go by the time zone ${zone}. ≈ marks an estimate.`);
  meterCards.show(devices.flatMap(metersOf));
  deviceCards.show(devices);
  lastContact = timeAndDay(Date.now(), zone);
}

function showLoss(error: unknown): void {
  const { message } = error as Error;
  const cure = /^HTTP 40[13]$/.test(message)
    ? 'The password or the allowed names have changed. Reload the page.'
    : 'Trying again…';
  const age = lastContact ? ` What you see is from ${lastContact}.` : '';
  fill(byId('lost'), `The connection to the gateway is lost.${age} ${cure}`);
  fill(byId('summary'));
  document.title = 'Connection lost';
}

/** A page that nobody looks at asks for nothing. It is dimmed until its values are new again. */
async function update(): Promise<void> {
  if (document.hidden) document.body.classList.add('stale');
  if (document.hidden || isUpdating) return;
  isUpdating = true;
  clearTimeout(nextUpdate);
  const isLive = await getJson<Status>(addressOf('api/status'))
    .then(show)
    .then(
      () => true,
      (error) => void showLoss(error),
    );
  isUpdating = false;
  byId('lost').hidden = isLive === true;
  document.body.classList.toggle('stale', !isLive);
  const isInUse = performance.now() < inUseUntilMs;
  nextUpdate = window.setTimeout(update, isInUse || !isLive ? UPDATE_MS.inUse : UPDATE_MS.leftOpen);
}

function onUse(): void {
  const wasLeftOpen = performance.now() >= inUseUntilMs;
  inUseUntilMs = performance.now() + IN_USE_MS;
  if (wasLeftOpen) void update();
}

function onVisibilityChange(): void {
  onUse();
  void update();
}

(byId('csv') as HTMLAnchorElement).href = csvAddress({ by: 'day' });
document.addEventListener('visibilitychange', onVisibilityChange);
document.addEventListener('pointerdown', onUse);
onVisibilityChange();
