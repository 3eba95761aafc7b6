import type { Status } from '../../status.ts';
import { element } from './dom.ts';
import { timeAndDay } from './format.ts';

export function problemCards({ problems, devices, time_zone: zone }: Status): HTMLElement[] {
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
