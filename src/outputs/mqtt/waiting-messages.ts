import { splitStateKey } from '../../storage/index.ts';
import type { Topics } from './topics.ts';

/** With fewer messages waiting, none is replaced, so a brief wait costs no edge of a pulse. */
const BACKLOG = 16;
const MOST_MESSAGES = 20_000;
const MOST_BYTES = 4 * 1024 * 1024;
const RELAYS = 'relays';
const READINGS = 'readings';

export interface Waiting {
  topic: string;
  payload: string;
  retain: boolean;
  /** The topic of the command that a result answers. */
  command?: string;
  onOutcome?: (taken: boolean) => void;
}

/**
 * The messages that wait for the broker, in lanes. The relays' states go first, and the other lanes take turns. Each
 * command's results, each topic of events or presses, and each probe has a lane. All else keeps its order in one lane.
 */
export class WaitingMessages<Message extends Waiting> {
  count = 0;
  bytes = 0;
  readonly #topics: Topics;
  /** In the order of their turns. None is empty. */
  readonly #lanes = new Map<string, { message: Message }[]>();
  /** By topic: the place that a newer value may take. */
  readonly #openPlaces = new Map<string, { message: Message }>();

  constructor(topics: Topics) {
    this.#topics = topics;
  }

  get all(): Message[] {
    return [...this.#lanes.values()].flat().map(({ message }) => message);
  }

  /** A flood is turned away at the bound, and a short lane only at twice the bound. Values are bounded by their topics. */
  hasRoomFor(message: Message): boolean {
    const fullness = Math.max(this.count / MOST_MESSAGES, this.bytes / MOST_BYTES);
    if (fullness < 1 || message.retain || message.onOutcome || this.#isValue(message)) return true;
    return fullness < 2 && (this.#lanes.get(this.#laneOf(message))?.length ?? 0) < BACKLOG;
  }

  /** Gives the older value whose place the message has taken, if any. */
  add(message: Message): Message | undefined {
    const place = this.count >= BACKLOG && this.#isValue(message) && this.#openPlaces.get(message.topic);
    this.#tally(message, 1);
    if (!place) {
      this.#append(message);
      return undefined;
    }
    const replaced = place.message;
    place.message = message;
    this.#tally(replaced, -1);
    return replaced;
  }

  takeNext(): Message | undefined {
    const name = this.#lanes.has(RELAYS) ? RELAYS : (this.#lanes.keys().next().value ?? READINGS);
    const lane = this.#lanes.get(name) ?? [];
    const place = lane.shift();
    if (!place) return undefined;
    this.#lanes.delete(name);
    if (lane.length > 0) this.#lanes.set(name, lane);
    if (this.#openPlaces.get(place.message.topic) === place) this.#openPlaces.delete(place.message.topic);
    this.#tally(place.message, -1);
    return place.message;
  }

  #append(message: Message): void {
    const place = { message };
    const name = this.#laneOf(message);
    const lane = this.#lanes.get(name) ?? [];
    lane.push(place);
    this.#lanes.set(name, lane);
    if (this.#isValue(message)) this.#openPlaces.set(message.topic, place);
    else this.#openPlaces.delete(message.topic);
    // A total in an earlier place would overtake the copy that holds it.
    const copyKey = this.#topics.copyKeyOf(message.topic);
    if (!copyKey) return;
    for (const topic of this.#openPlaces.keys())
      if (this.#topics.split(topic)?.name === splitStateKey(copyKey).name) this.#openPlaces.delete(topic);
  }

  #laneOf({ topic, command }: Message): string {
    if (this.#topics.isRelayState(topic)) return RELAYS;
    return command ?? (this.#topics.isEvent(topic) || this.#topics.isProbe(topic) ? topic : READINGS);
  }

  /** Whether the message makes the last one on its topic outdated. `online` must stay behind the states that it vouches for. */
  #isValue({ topic, payload, retain, onOutcome }: Message): boolean {
    return !onOutcome && payload !== 'online' && (retain || this.#topics.isUnretainedValue(topic));
  }

  #tally({ topic, payload }: Message, sign: 1 | -1): void {
    this.count += sign;
    this.bytes += sign * (topic.length + payload.length);
  }
}
