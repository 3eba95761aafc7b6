import { AFTER_THE_WRITE_MS } from '../../common/index.ts';
import type { Connection } from './connection.ts';

/**
 * ioBroker's own way to say "no value". It would store an empty message as the number NaN, and change the topic's type
 * back at the next command. That takes it so long that a second command overtakes the first.
 */
const NO_VALUE = '{"val":null,"ack":true}';

interface Clearing {
  isDue: boolean;
  isUnderWay: boolean;
  echoesToCome: number;
}

/** Whether this is what a cleared topic holds, on any broker. */
export function isCleared(text: string): boolean {
  return ['', 'NaN', 'null', NO_VALUE].includes(text);
}

/** Takes commands off the broker, over one connection. */
export class Clearings {
  readonly #connection: Connection;
  readonly #byTopic = new Map<string, Clearing>();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  has(topic: string): boolean {
    return this.#byTopic.has(topic);
  }

  clear(topic: string): void {
    if (!this.#connection.session.capabilities.retain) return;
    const clearing = this.#byTopic.get(topic) ?? { isDue: false, isUnderWay: false, echoesToCome: 0 };
    this.#byTopic.set(topic, clearing);
    clearing.isDue = true;
    this.#connection.timers.after(AFTER_THE_WRITE_MS, () => this.#send(topic, clearing));
  }

  /** Called for an empty message. Tells whether it is one of these clearings, which has come back. */
  takeEcho(topic: string): boolean {
    const clearing = this.#byTopic.get(topic);
    if (!clearing || clearing.echoesToCome <= 0) return false;
    clearing.echoesToCome--;
    return true;
  }

  /** A topic has one clearing under way at a time, so a flood of commands causes no flood of clearings. */
  #send(topic: string, clearing: Clearing): void {
    if (!clearing.isDue || clearing.isUnderWay) return;
    const { outbox, storesEverything } = this.#connection;
    const echoes = storesEverything || this.#connection.keepsFlagOn(topic) ? 0 : 1;
    Object.assign(clearing, { isDue: false, isUnderWay: true, echoesToCome: clearing.echoesToCome + echoes });
    const onOutcome = (taken: boolean): void => {
      clearing.isUnderWay = false;
      if (!taken) clearing.echoesToCome -= echoes;
      this.#send(topic, clearing);
    };
    outbox.send({ topic, payload: storesEverything ? NO_VALUE : '', qos: 1, retain: true, onOutcome });
  }
}
