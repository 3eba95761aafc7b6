import { EventEmitter } from 'node:events';
import {
  atMost,
  clockSkewMs,
  ExplainedError,
  keepTrying,
  type Logger,
  monotonicMs,
  type OwnProblems,
  Timers,
  valueAt,
  whenAborted,
} from '../../common/index.ts';
import { COMMAND_LIFE_MS } from '../../devices/index.ts';
import type { BrokerConnection, Gateway } from '../../gateway/index.ts';
import type { History } from '../../storage/index.ts';
import { BrokerProblems, ReconnectError } from './broker-problems.ts';
import { CommandScreen, type Incoming, type KnownCommands } from './command-screen.ts';
import { Connection } from './connection.ts';
import type { Connector } from './connector.ts';
import { explainEnding } from './failures.ts';
import { maintainConnection } from './maintain-connection.ts';
import { OtherGateway } from './other-gateway.ts';
import type { Outgoing } from './outbox.ts';
import { Retained } from './retained.ts';
import { Topics } from './topics.ts';
import { WithheldTotals } from './withheld-totals.ts';

const ACKNOWLEDGE_TIMEOUT_MS = 60_000;
const SAY_OFFLINE_MS = 700;

type Payload = string | number | object;

interface Events {
  /** The broker's retained messages have been read, and nothing is sent yet. States can still be corrected. */
  retainedRead: [couldRead: boolean];
  /** The states are on their way. `online` follows, once all that is given to `before` has ended. */
  connected: [timers: Timers, before: (work: Promise<void>) => void];
  message: [topic: string, payload: Buffer, mayBeOld: boolean];
  rollCallAnswered: [];
  command: [Incoming];
  status: [BrokerConnection];
}

/** Stays connected to the broker. Each connection gets every retained state again, so no outage leaves a stale one. */
export class BrokerClient extends EventEmitter<Events> {
  readonly topics: Topics;
  readonly retained: Retained;
  readonly withheld: WithheldTotals;
  readonly otherGateway: OtherGateway;
  /** When the present connection began, by `monotonicMs()`. Undefined while there is none. */
  connectedAtMs: number | undefined;
  /** The number of results and the like that found the queue full, or no broker. */
  dropped = 0;
  /** Gives the topics whose retained messages each connection asks for by name. */
  listRetained: () => string[] = () => [];
  /** Picks the states that are sent again once the broker has taken an `online`. */
  repeatsAfterOnline: (topic: string, payload: string) => boolean = () => false;
  readonly #connector: Connector;
  readonly #history: History;
  readonly #log: Logger;
  readonly #problems: BrokerProblems;
  readonly #commands: KnownCommands;
  readonly #filters: string[] = [];
  readonly #life = new AbortController();
  /** Set once the broker's retained messages have been read. */
  #connection: Connection | undefined;
  /** These belong to the latest connection, from its beginning. */
  #latest: { screen: CommandScreen; ending: AbortController } | undefined;
  #saysOnline = false;
  #awaySinceMs: number | undefined = monotonicMs();
  #running: Promise<void> | undefined;

  constructor(
    connector: Connector,
    history: History,
    gateway: Pick<Gateway, 'snapshot' | 'subscribe'>,
    log: Logger,
    problems: OwnProblems,
  ) {
    super();
    this.topics = new Topics(connector.baseTopic);
    this.otherGateway = new OtherGateway(problems);
    const isContested = (): boolean => this.otherGateway.isPublishing;
    const isWithheld = (topic: string): boolean => this.withheld.isWithheldTopic(topic);
    const expectedTopics = (): Set<string> =>
      new Set(
        gateway.snapshot().devices.flatMap(({ name, points }) => points.map((point) => this.topics.state(name, point))),
      );
    this.retained = new Retained(this.topics, { isContested, isWithheld, expectedTopics });
    this.withheld = new WithheldTotals(gateway, this.topics);
    this.retained.set(this.topics.bridge('state'), 'online');
    this.#commands = { topics: new Map(), mayBeClearedNext: new Set(), isContested };
    this.#connector = connector;
    this.#history = history;
    this.#log = log;
    this.#problems = new BrokerProblems(problems, this.topics, this.otherGateway);
  }

  get connected(): boolean {
    return this.#connection !== undefined;
  }

  /** Adds a subscription outside the base topic. Call it before the first connection stands. */
  subscribe(filter: string): void {
    this.#filters.push(filter);
  }

  setCommandTopics(topics: KnownCommands['topics']): void {
    this.#commands.topics = topics;
    this.#latest?.screen.clearNewTopics();
  }

  /** Resolves when the first try has ended, either way. */
  start(): Promise<void> {
    return new Promise((tried) => {
      this.once('connected', () => tried());
      const connection = (): Promise<void> =>
        this.#connectAndServe().catch((error) => {
          if (!this.#life.signal.aborted) this.#problems.onFailure(error);
          this.#emitStatus();
          tried();
        });
      this.#running = keepTrying(connection, this.#life.signal);
    });
  }

  async stop(): Promise<void> {
    const client = this.#connection?.session.client;
    if (this.#connection) this.#connection.isLeaving = true;
    const sayOffline = async (): Promise<void> => {
      if (!this.#saysOnline)
        this.sendStates((topic) => this.topics.isAvailability(topic) && topic !== this.topics.bridge('state'));
      this.retained.set(this.topics.bridge('state'), 'offline');
      await this.deliver(this.topics.bridge('state'), 'offline', true);
      this.#life.signal.throwIfAborted();
      client?.removeAllListeners('close');
      await client?.endAsync();
    };
    // If that takes too long, the connection is cut, and the broker publishes `offline` from the last will.
    if (client) await atMost(SAY_OFFLINE_MS, sayOffline());
    this.#life.abort();
    await this.#running;
  }

  /** Publishes a retained state, unless it is unchanged. */
  setState(topic: string, value: Payload, { history = false } = {}): void {
    const payload = serialise(value);
    const waits = payload === 'online' && !this.#saysOnline;
    if (this.retained.set(topic, payload) && !waits)
      this.#send({ topic, payload, qos: 1, retain: true }, history && value);
  }

  /** Publishes a message that is not retained. A result names its command in `topic`. */
  send(topic: string, value: Payload, { qos, history = false }: { qos: 0 | 1; history?: boolean }): void {
    const command = valueAt(value, ['topic']) as string | undefined;
    this.#send({ topic, payload: serialise(value), qos, retain: false, command }, history && value);
  }

  offer(topic: string, value: object): boolean {
    return this.#connection?.outbox.offer(topic, value) ?? false;
  }

  /** Tells whether the broker has taken the message, and rejects if the connection ends first. */
  async deliver(topic: string, value: Payload, retain: boolean): Promise<boolean> {
    const connection = this.#connection;
    const taken = await connection?.timers.waitFor<boolean>(ACKNOWLEDGE_TIMEOUT_MS, (onOutcome) => {
      connection.outbox.send({ topic, payload: serialise(value), qos: 1, retain, onOutcome });
    });
    if (taken === undefined) throw new ExplainedError('The broker has not acknowledged a message.');
    return taken;
  }

  /** For topics that `listRetained` did not give when the connection began. If this fails, a new connection asks. */
  async readRetained(topics: string[]): Promise<void> {
    await this.#connector
      .readRetained(topics, (topic, payload) => this.emit('message', topic, payload, true), this.#life.signal)
      .catch(() => this.#latest?.ending.abort(new ReconnectError()));
  }

  callRoll(): void {
    this.#connection?.callRoll(() => this.emit('rollCallAnswered'));
  }

  /** Sends all states again, for a new subscriber to a broker that retains nothing. */
  repeatStates(): void {
    if (this.#connection?.session.capabilities.retain === false) this.sendStates(() => true);
  }

  #send(message: Outgoing, forHistory: Payload | false): void {
    if (forHistory !== false) message.entry = { value: forHistory, wallMs: Date.now(), skewMs: clockSkewMs() };
    if (this.#put(message)) return;
    if (!message.entry && !message.retain) this.dropped++;
    this.#keep(message);
  }

  /** Every state and reading goes this way, so that no withheld total gets out. False if it is to be kept or dropped. */
  #put(message: Outgoing): boolean {
    if (!this.#connection) return false;
    if (message.payload === 'online' && this.retained.all.some((state) => this.repeatsAfterOnline(...state)))
      message.onOutcome = () => this.sendStates(this.repeatsAfterOnline);
    return this.withheld.isWithheldTopic(message.topic) || this.#connection.outbox.send(message);
  }

  #keep({ topic, entry }: Outgoing): void {
    if (entry)
      this.#history.add({ topic, time: new Date(entry.wallMs).toISOString(), payload: entry.value }, entry.skewMs);
  }

  /** The gateway's own `online` goes last. */
  sendStates(which: (topic: string, payload: string) => boolean): void {
    for (const [topic, payload] of this.retained.all.reverse()) {
      if (which(topic, payload)) this.#put({ topic, payload, qos: 1, retain: true });
    }
  }

  async #connectAndServe(): Promise<void> {
    const will = { topic: this.topics.bridge('state'), payload: 'offline', qos: 1, retain: true } as const;
    const session = await this.#connector.connect({ will }, this.#life.signal);
    const { client, capabilities } = session;
    const ending = new AbortController();
    const timers = new Timers(ending.signal);
    const onStop = (): void => ending.abort();
    this.#life.signal.addEventListener('abort', onStop);
    client.once('disconnect', ({ reasonCode }) => ending.abort(explainEnding(reasonCode)));
    client.once('close', () => ending.abort(this.#problems.onClosed(connection.outbox.largestUnderWay)));
    this.#problems.onConnected(capabilities, timers);

    const connection = new Connection(session, timers, this.topics, {
      onStall: () => ending.abort(this.#problems.stalled()),
      onOverdue: () => this.#emitStatus(),
      onTaken: ({ topic }) => this.#problems.onTaken(topic),
      // The sensors of a sketch that outruns the link would wear the card, and push totals out of the history.
      onReplaced: (message) => this.topics.isSensor(message.topic) || this.#keep(message),
      onTooLarge: ({ topic, retain }, bytes) => {
        if (retain) connection.unsent.add(topic);
        this.#problems.onTooLarge(topic, bytes, capabilities.largestPacket);
      },
      onRefused: (message, reasonCode) => {
        if (message.retain) connection.unsent.add(message.topic);
        this.#problems.onRefused(message, reasonCode);
        this.#keep(message);
      },
    });
    const screen = new CommandScreen(connection, this.#commands, (each) => this.emit('command', each));
    this.#latest = { screen, ending };
    client.on('message', (topic, payload, { retain: flagged }) => {
      if (topic === this.topics.canary) screen.onCanary();
      if (connection.handleProbe(topic, payload, flagged)) return;
      const isCommand = this.#commands.topics.has(topic) || this.topics.isCommand(topic);
      if (!isCommand) this.#onState(topic, payload, flagged);
      else screen.onMessage({ topic, payload, deadlineMs: connection.outbox.freshAsOfMs + COMMAND_LIFE_MS }, flagged);
    });
    try {
      this.#life.signal.throwIfAborted();
      await Promise.race([this.#serve(connection, screen), whenAborted(ending.signal)]);
    } catch (error) {
      ending.abort(error);
    } finally {
      this.#life.signal.removeEventListener('abort', onStop);
      this.#awaySinceMs ??= monotonicMs() - connection.outbox.unansweredMs;
      this.#connection = undefined;
      this.connectedAtMs = undefined;
      this.#saysOnline = false;
      for (const message of connection.outbox.unconfirmed) this.#keep(message);
      client.end(true);
    }
    throw ending.signal.reason;
  }

  async #serve(connection: Connection, screen: CommandScreen): Promise<void> {
    const { session, timers } = connection;
    this.#problems.onSubscribed(await connection.subscribe(this.listRetained(), this.#filters));
    const proven = await connection.readStored();
    this.#problems.onRoundTrip(proven);
    this.#log.info(
      `Connected to the broker at ${session.shownUrl}, with MQTT ${session.capabilities.version === 5 ? '5' : '3.1.1'}.`,
    );
    this.emit('retainedRead', proven);
    this.#connection = connection;
    this.connectedAtMs = monotonicMs();
    if (proven) this.#awaySinceMs = undefined;
    this.retained.connect(timers, (topic, payload) => {
      // Clearing a result or a measurement would only hand ioBroker's users a NaN.
      if (connection.storesEverything && this.topics.isTransient(topic)) return;
      if (payload !== 'online' || this.#saysOnline) this.#put({ topic, payload, qos: 1, retain: true });
    });
    this.sendStates((_, payload) => payload !== 'online');
    this.callRoll();
    const beforeOnline: Promise<void>[] = [];
    this.emit('connected', timers, (work) => beforeOnline.push(work));
    this.#emitStatus();
    screen.open();

    // Each `online` goes last: nobody must take an old state for the present one, or send a command too early.
    await Promise.all(beforeOnline);
    timers.signal.throwIfAborted();
    this.#saysOnline = true;
    this.sendStates((_, payload) => payload === 'online');

    const onRoundTrip = (stillProven: boolean): void => {
      if (stillProven) this.sendStates((topic) => connection.unsent.delete(topic));
      else this.#awaySinceMs ??= monotonicMs();
      this.#emitStatus();
    };
    await maintainConnection(
      { connection, history: this.#history, sender: this, problems: this.#problems, onRoundTrip },
      proven,
    );
  }

  #emitStatus(): void {
    const awaySinceMs = this.#awaySinceMs ?? this.#connection?.outbox.overdueSinceMs;
    this.emit('status', { connected: this.connected, awaySinceMs });
  }

  #onState(topic: string, payload: Buffer, flagged: boolean): void {
    this.retained.onMessage(topic, payload, flagged);
    this.emit('message', topic, payload, flagged || !this.connected);
  }
}

function serialise(value: Payload): string {
  return typeof value === 'string' ? value : JSON.stringify(value);
}
