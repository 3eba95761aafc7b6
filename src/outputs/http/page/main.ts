import type { Status } from '../../status.ts';
import { DeviceCard, type ShownDevice } from './device-card.ts';
import { byId, element, fill } from './dom.ts';
import { timeAndDay } from './format.ts';
import { MeterCard, metersOf, type ShownMeter } from './meter-card.ts';
import { addressOf, csvAddress, getJson } from './requests.ts';

/** Each request costs the gateway some CPU, so a page that is left open asks less often than one in use. */
const UPDATE_MS = { inUse: 2500, leftOpen: 10_000 };
const IN_USE_MS = 60_000;

interface Card<Shown> {
  element: HTMLElement;
  update(shown: Shown): void;
}

/** A card for each key. It outlives the updates, so that its chart stays as the user has set it. */
class Cards<Shown extends { key: string }> {
  readonly #parent: HTMLElement;
  readonly #build: (shown: Shown) => Card<Shown>;
  #byKey = new Map<string, Card<Shown>>();

  constructor(parent: HTMLElement, build: (shown: Shown) => Card<Shown>) {
    this.#parent = parent;
    this.#build = build;
  }

  show(all: Shown[]): void {
    const before = this.#byKey;
    this.#byKey = new Map(all.map((shown) => [shown.key, before.get(shown.key) ?? this.#build(shown)]));
    for (const shown of all) this.#byKey.get(shown.key)?.update(shown);
    if ([...before.keys()].join() !== [...this.#byKey.keys()].join())
      this.#parent.replaceChildren(...[...this.#byKey.values()].map((card) => card.element));
  }
}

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

function problemCards({ problems, devices, time_zone: zone }: Status): HTMLElement[] {
  return problems.map(({ code, device, message, since }) => {
    const owner = device === null ? 'The gateway' : (devices[device]?.name ?? device);
    const note = element('span', 'note', `${code}, since ${timeAndDay(since, zone)}`);
    // A message has each command in quotes. As code, one tap selects it.
    const parts = message
      .split(/"((?:sudo |tty2mqtt )[^"]+)"/)
      .map((text, index) => (index % 2 ? element('code', '', text) : text));
    return element(
      'section',
      'card problem',
      element('header', '', element('h2', '', owner), note),
      element('p', '', ...parts),
    );
  });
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
