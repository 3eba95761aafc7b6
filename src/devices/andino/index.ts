import {
  checkCovers,
  countersField,
  coversField,
  type DeviceConfig,
  type DeviceType,
  inputsField,
  relaysField,
  type Settings,
} from '../contract/index.ts';
import { DISCARD_LINE } from '../text/index.ts';
import { pointsOf } from './description.ts';
import { AndinoDriver } from './driver.ts';
import type { AndinoMemory, AndinoOptions, Known, Model } from './model.ts';
import { RELAY_SHIELD, X1 } from './x1.ts';
import { X2 } from './x2.ts';

type Andino = DeviceType<AndinoOptions, AndinoMemory>;

// The X1, the X2 and the vendor's UPS all answer `DISCARD_LINE` with SYNTAX. Only INFO tells them apart.
const greeting = Buffer.from(`${DISCARD_LINE}INFO\r`);
/** Matches the start of a status message or of a temperature, or the boot banner. */
const familySignature = /[:!][\dA-F]{4}(@T)?\{[\dA-F]|(?<![ -~])STRT\r\n/;

/** Where the config names no shield, the board may have the one with relays. */
function withLargestShield({ settings }: DeviceConfig): Known {
  return { shield: (settings as Known).shield ?? RELAY_SHIELD };
}

function family(model: Model): Omit<Andino, 'name' | 'model' | 'recognition'> {
  const allRelays = model.relays({ shield: RELAY_SHIELD });
  return {
    maker: 'Andino',
    baud: 38400,
    options: {
      counters: countersField(model.places.filter((id) => id !== 'lid')),
      covers: coversField(allRelays),
      inputs: inputsField(model.places),
      relays: relaysField(allRelays),
    },
    settings: model.settings,
    check: (config) => checkCovers(config.covers ?? {}, config.relays, model.relays(withLargestShield(config))),
    points: (config, known) => pointsOf(model, config, known),
    possiblePoints: (config) => pointsOf(model, config, withLargestShield(config)),
    connect: (link) => new AndinoDriver(model, link),
    // An electricity meter's pulse may last only 30 ms, and does not bounce.
    settingsForMeter: (_, kind): Settings => (kind === 'energy' ? { debounce_polls: 1 } : {}),
    settingsForPresses: model.forPresses,
    suggestedConfig: `# counters:
#   1: { name: Water, pulses_per_unit: 1, unit: L }
# relays:
#   1: { name: Pump }
# settings:
#   debounce_polls: 1   # needed for meters with 30 ms pulses`,
  };
}

export const andinoX1: Andino = {
  ...family(X1),
  name: 'andino-x1',
  model: 'X1',
  // Matches lines that only the X1's INFO has, or a status message with a group of relays.
  recognition: {
    greeting,
    familySignature,
    signature: /CHNG \d+\r\nCNTR|:[\dA-F]{4}\{[\dA-F,]+\}\{[01,]+\}\{[01],[01][,}]/,
  },
  simulator: async () => (await import('./simulator/x1.ts')).x1Simulator,
};

export const andinoX2: Andino = {
  ...family(X2),
  name: 'andino-x2',
  model: 'X2',
  recognition: {
    greeting,
    familySignature,
    // Matches the end of the X2's INFO, or a status message with four counters, which no X1 has.
    signature: /SEND -?\d+\r\n(HARD \d\r\n)?REL1|:[\dA-F]{4}\{([\dA-F]{4},){3}[\dA-F]{4}\}\{([01],){3}[01]\}\r/,
    weakSignature: /:[\dA-F]{4}\{0000(,[\dA-F]{4}){3,}\}/,
    fixedPort: '/dev/ttySC1',
  },
  simulator: async () => (await import('./simulator/x2.ts')).x2Simulator,
};
