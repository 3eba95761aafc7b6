import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/index.ts';

const HOUSE = `devices:
  cabinet:
    type: andino-x2
    port: /dev/ttySC1
    covers:
      lounge: { name: Lounge, open_relay: 1, close_relay: 2, open_s: 22, close_s: 20 }
    relays:
      3: { name: Main valve, restore: true }
    inputs:
      2: { name: Front door, class: door, invert: true }
      3:
        on_press: cabinet/cover/lounge/set STEP
    counters:
      1: { name: Water, pulses_per_unit: 1, unit: L, burst_after: 300, on_leak: cabinet/relay/3/set OFF }
  shed: { type: andino-x1, port: /dev/ttyS0 }
`;
const PRESS = 'cabinet/cover/lounge/set STEP';
const LEAK = 'cabinet/relay/3/set OFF';
const ON = [LEAK, 'cabinet/relay/3/set ON'];

const configWith = (...edits) =>
  parseConfig(
    edits.reduce((text, [from, to]) => text.replace(from, to), HOUSE),
    '/c.yaml',
    {},
  );

test.each([
  [[PRESS, PRESS]],
  [[PRESS, 'tty2mqtt send  cabinet/cover/lounge/set   40']],
  [[PRESS, `"cabinet/led/1/set '#ff8000'"`]],
  [[PRESS, `'cabinet/cover/lounge/set {"position": 40}'`]],
  [[PRESS, 'shed/relay/4/pulse 0.5']],
  [[PRESS, 'cabinet/relay/1/set off']],
  [[LEAK, 'cabinet/cover/lounge/set CLOSE']],
  [ON],
  [[LEAK, 'cabinet/relay/power/pulse 30']],
  [['close_relay: 2', 'close_relay: "POWER"']],
  [[', close_s: 20', '']],
  [['      3: { name: Main', '      1: { interlock_pause_s: 1 }\n      3: { name: Main']],
])('%j is fine', (edit) => {
  expect(configWith(edit).warnings).toEqual([]);
});

test.each([
  [/:12: .*on_press: names no device.*cabinet, shed$/, [PRESS, 'cabnet/relay/3/set ON']],
  [/has no cover "hall". It has: lounge/, [PRESS, 'cabinet/cover/hall/set STEP']],
  [/allowed is OPEN, CLOSE/, [PRESS, 'cabinet/cover/lounge/set UP']],
  [/allowed is OPEN, CLOSE/, [PRESS, 'cabinet/cover/lounge/set 101']],
  [/moves the cover lounge/, [PRESS, 'cabinet/relay/1/set ON']],
  [/in quotes/, [PRESS, 'cabinet/led/1/set #ff8000']],
  [/has no led/, [PRESS, 'shed/led/1/set ON']],
  [/from the device's key on/, [PRESS, 'tty2mqtt/cabinet/relay/3/set ON']],
  [/no command for a relay/, [PRESS, 'cabinet/action/restart PRESS']],
  [/shed is read_only/, [PRESS, 'shed/relay/1/set ON'], ['ttyS0', 'ttyS0, read_only: true']],
  [/has no relay "3"/, [PRESS, 'shed/relay/3/set ON'], ['ttyS0', 'ttyS0, settings: { shield: 0 }']],
  [/max_on_s allows/, [PRESS, 'cabinet/relay/3/pulse 9'], ['restore: true', 'max_on_s: 5']],
  [/presses of its lid/, ['      3:\n', '      lid:\n']],
  [/on_leak: would never run/, ['burst_after: 300, ', '']],
  [/TOGGLE goes either way/, [LEAK, 'cabinet/relay/3/set TOGGLE']],
  [/only stop a cover/, [LEAK, 'cabinet/cover/lounge/set STOP']],
  [/only stop a cover/, [LEAK, 'cabinet/relay/1/set OFF']],
  [/from either side/, [LEAK, 'cabinet/cover/lounge/set 50']],
  [/on and off again/, [LEAK, 'cabinet/relay/3/pulse 3']],
  [/STEP goes either way/, [LEAK, PRESS]],
  [/"restore: true"/, ON, [', restore: true', '']],
  [/max_on_s would switch relay 3 off/, ON, ['restore: true', 'max_on_s: 5']],
  [/off_after_broker_lost_s would/, ON, ['restore: true', 'restore: true, off_after_broker_lost_s: 5']],
  [/interlock would/, ON, ['restore: true', 'restore: true, interlock: valve']],
  [/close_relay: is also the open_relay of lounge/, ['close_relay: 2', 'close_relay: 1']],
  [
    /open_relay: is also the close_relay of lounge/,
    ['    relays:', '      hall: { open_relay: 2, close_relay: power, open_s: 9 }\n    relays:'],
  ],
  [/relays.3.restore: cannot go with the cover lounge/, ['close_relay: 2', 'close_relay: 3']],
  [/close_relay: is missing/, ['close_relay: 2, ', '']],
  [/close_relay: found "5"/, ['close_relay: 2', 'close_relay: 5']],
  [
    /lacks with this shield/,
    ['ttyS0', 'ttyS0, settings: { shield: 2 }, covers: { a: { open_relay: 1, close_relay: 3, open_s: 9 } }'],
  ],
  [/Did you mean door/, ['class: door', 'class: dor']],
])('a fault says %s, and is the only one', (message, ...edits) => {
  expect(() => configWith(...edits)).toThrow(message);
  expect(() => configWith(...edits)).toThrow(/^[^\n]*$/);
});
