import type { Scalar } from '../../common/index.ts';
import type { AnyDeviceConfig, DeviceType } from '../../devices/index.ts';
import type { Board } from './board.ts';
import type { EarlierDevice } from './broker-survey.ts';
import type { FollowUp, Session } from './session.ts';

/** One device of the draft, while its menu is open. */
export class DeviceDraft {
  readonly key: string;
  readonly type: DeviceType;
  readonly board: Board;
  readonly session: Session;
  /** What the broker remembers of it, on a new card. */
  readonly earlier: EarlierDevice | undefined;

  constructor(key: string, type: DeviceType, board: Board, session: Session, earlier: EarlierDevice | undefined) {
    this.key = key;
    this.type = type;
    this.board = board;
    this.session = session;
    this.earlier = earlier;
  }

  get config(): AnyDeviceConfig {
    return this.session.draft.devices[this.key] as AnyDeviceConfig;
  }

  get name(): string {
    return this.config.name ?? this.key;
  }

  /** Each `path` begins below the device's key. */
  has(path: string[]): boolean {
    return this.session.draft.has(['devices', this.key, ...path]);
  }

  set(path: string[], values: Record<string, Scalar | undefined>): void {
    this.session.draft.setAll(['devices', this.key, ...path], values);
  }

  delete(path: string[]): void {
    this.session.draft.delete(['devices', this.key, ...path]);
  }

  setFollowUp(step: FollowUp['step'], id: string, isWanted: boolean): void {
    const { session, key } = this;
    session.followUps = session.followUps.filter((each) => each.step !== step || each.key !== key || each.id !== id);
    if (isWanted) session.followUps.push({ step, key, id });
  }

  /** The name that a user had given this point before the card died. */
  earlierNameOf(kind: 'counter' | 'input' | 'relay', id: string): string | undefined {
    const label = this.earlier?.labels[`${kind}/${id}`];
    if (label?.toLowerCase() === `${kind} ${id}`) return undefined;
    const unnamed = { ...this.config, counters: { [id]: {} }, inputs: {}, relays: {} };
    const plain = this.type.points(unnamed, {}).some((point) => point.kind === kind && point.label === label);
    return plain ? undefined : label;
  }
}
