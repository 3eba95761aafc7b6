import { messageOf, own, tryRead } from '../../common/index.ts';
import { resolveConfig } from '../../config/index.ts';
import type { DeviceConfig, DeviceType, Point, Settings } from '../../devices/index.ts';
import type { BoardView } from '../../outputs/socket/index.ts';
import { listedKeys } from '../../schema/index.ts';
import { readState, stateKeyOf } from '../../storage/index.ts';
import { isSamePort } from './ports.ts';
import { say } from './say.ts';
import type { Session } from './session.ts';
import { Trial } from './trial.ts';

/** A device as the dialogue sees it. Nothing here can switch a relay. */
export interface Board {
  view(): Promise<BoardView>;
  /** How long a pulse may take to show in the view, after the device has reported it. */
  lagS: number;
  /** Where a pulse test starts to count, for an input that the view does not show yet. */
  firstCounts?: Readonly<Record<string, number>>;
  /** Puts settings in force until `close`. A running gateway cannot, as it would store them. */
  tryOut?(settings: Settings): Promise<void>;
  close?(): Promise<void>;
}

/** Asks the running gateway if that holds the port, and otherwise opens the port. */
export async function openBoard(key: string, config: DeviceConfig, type: DeviceType, session: Session): Promise<Board> {
  const held = heldByGateway(config.port, session);
  if (held) return boardOfGateway(...held, session);
  const unseen = { view: async () => storedView(key, config, type, session), lagS: 0 };
  // A sketch's driver reports only the fields that a config lists.
  if (type.recognition.fieldsIn || !type.options?.counters) return unseen;

  // A config with no meters and no settings, so that the driver writes nothing by itself.
  const { port, baud } = config;
  const { bare } = resolveConfig({ devices: { bare: { type: type.name, port, baud } } }, '/').devices;
  const trial = new Trial(type, bare as DeviceConfig);
  if (type.listenOnly) say.step('Waiting for its next report…');
  try {
    await trial.open(session.log, session.signal);
    return {
      view: async () => trial.view,
      lagS: 0,
      firstCounts: trial.firstCounts,
      tryOut: (each) => trial.set(each),
      close: () => trial.close(),
    };
  } catch (error) {
    await trial.close();
    session.signal.throwIfAborted();
    say.warn(`Its pulses cannot be shown now. ${messageOf(error)}`);
    return unseen;
  }
}

export function heldByGateway(port: string, { running }: Session): [key: string, view: BoardView] | undefined {
  return Object.entries(running?.devices ?? {}).find(([, { config }]) => isSamePort(config.port, port));
}

export function boardOfGateway(key: string, first: BoardView, { client, saved }: Session): Board {
  const offline = { ...first, online: false, pulses: {} };
  const view = async (): Promise<BoardView> => own((await client.boards()).devices, key) ?? offline;
  return { view: () => view().catch(() => offline), lagS: saved.commit_interval_s };
}

export function idsOf({ points }: BoardView, kind: Point['kind']): string[] {
  return points.filter((point) => point.kind === kind).map(({ id }) => id);
}

/** What the state folder knows of a device that cannot be reached. If that is nothing, any input of its kind may exist. */
function storedView(key: string, config: DeviceConfig, type: DeviceType, { saved }: Session): BoardView {
  // The gateway reports a folder that cannot be read, so setup need not.
  const memory = tryRead(() => readState(saved.state_dir))?.state.devices[stateKeyOf(key, type.name)]?.memory ?? {};
  const allInputs = type.options?.counters?.kind === 'map' ? listedKeys(type.options.counters) : [];
  const pointsWith = (ids: readonly string[]): Point[] =>
    type.points({ ...config, counters: Object.fromEntries(ids.map((id) => [id, {}])) } as DeviceConfig, memory);
  const points = pointsWith(pointsWith([]).some(({ kind }) => kind === 'counter') ? [] : allInputs);
  return { config, online: false, points, settings: {}, pulses: {}, relays: {} };
}
