import { type Logger, sameJson, Timers } from '../common/index.ts';
import {
  type DeviceConfig,
  type DeviceType,
  type Driver,
  deviceTypeNamed,
  type Link,
  type Point,
} from '../devices/index.ts';
import { PLAIN_PULSES } from '../metering/index.ts';
import type { DeviceState } from '../storage/index.ts';
import { BrokerBackup } from './backup/broker-backup.ts';
import { Commands } from './commands/commands.ts';
import { claimState, stateKeyOf } from './device-state.ts';
import type { DeviceEvent } from './events.ts';
import { Health } from './health/health.ts';
import { NO_VALUES, valuesAfter } from './latest-values.ts';
import { routeReading } from './readings.ts';
import type { DeviceSnapshot } from './snapshot.ts';
import type { Services, Surroundings } from './surroundings.ts';
import { Counter } from './totals/counter.ts';
import { StoredCounter } from './totals/stored-counter.ts';
import { SwapCheck } from './totals/swap-check.ts';
import { Totals } from './totals/totals.ts';

/** The subjects of problems that end with a connection begin with this. */
const OF_THE_LINK = 'link ';
const START_AFRESH: Point = { kind: 'action', id: 'start_afresh', label: 'Start afresh', destructive: true };

/** Puts together the parts of one device, which outlive its connections. */
export class Device {
  readonly name: string;
  readonly config: DeviceConfig;
  readonly type: DeviceType;
  readonly log: Logger;
  readonly stored: DeviceState;
  readonly health: Health;
  readonly swap: SwapCheck;
  readonly totals: Totals;
  readonly commands: Commands;
  points: readonly Point[] = [];
  readonly #around: Surroundings;
  readonly #life = new AbortController();
  #values = NO_VALUES;

  constructor(name: string, config: DeviceConfig, services: Services) {
    const { store } = services;
    this.name = name;
    this.config = config;
    this.type = deviceTypeNamed(config.type) as DeviceType;
    this.log = services.log.child({ device: name });
    this.stored = claimState(store.state, name, config, this.log);
    const life = new Timers(this.#life.signal);
    this.#around = {
      name,
      services,
      store,
      stored: this.stored,
      emit: (event) => this.#emit(event),
      log: this.log,
      problems: services.problems.of(name, life.signal),
      life,
    };
    const { stored, log } = this;
    const { emit, problems } = this.#around;
    const { clock } = services;
    this.health = new Health(config.port, problems, log, emit);
    const allChecks = (): SwapCheck[] => [...services.devices.values()].map(({ swap }) => swap);
    this.swap = new SwapCheck({ name, type: config.type }, stored, allChecks, problems);
    this.totals = new Totals({
      ...{ ledger: stored, saver: store, clock, swap: this.swap, log, emit },
      buildCounter: (point) => {
        stored.firstUnits[point.id] ??= point.config.unit ?? PLAIN_PULSES;
        return new Counter(point, new StoredCounter(point, name, stored, problems, log), store, life, emit);
      },
    });
    const onClockSet = (stepMs: number): void => this.totals.onClockSet(stepMs);
    const onNewDay = (): void => this.totals.onNewDay();
    clock.on('clockSet', onClockSet).on('newDay', onNewDay);
    life.signal.addEventListener('abort', () => clock.off('clockSet', onClockSet).off('newDay', onNewDay));
    this.commands = new Commands(this, this.#around);
    this.#updatePoints();

    const copy = new BrokerBackup(stored, services.broker);
    const unhook = store.onCommit(() => {
      const [publishTotals, sealed] = [this.totals.commit(), copy.commit()];
      // The broker's copy goes first, so it is never behind a total that the broker has.
      return (written) => {
        if (sealed) emit({ kind: 'backup', sealed });
        publishTotals(written);
      };
    });
    life.signal.addEventListener('abort', unhook);
    void store.saveNow();
  }

  get stateKey(): string {
    return stateKeyOf(this.name, this.config);
  }

  /** The key in its Home Assistant ids. */
  get identity(): string {
    return this.stored.identity ?? this.name;
  }

  get firmware(): string | null {
    return this.health.firmware;
  }

  snapshot(): DeviceSnapshot {
    const { name, config, type, points, stored, health } = this;
    return {
      ...{ name, identity: stored.identity ?? name, config, maker: type.maker, model: type.model },
      ...{ firmware: health.firmware, points, firstUnits: { ...stored.firstUnits }, health: { ...health.figures } },
      values: { counters: this.totals.counterValues, ...this.#values },
    };
  }

  /** What the driver of one connection works with. */
  link(port: Link['port'], timers: Timers, fail: Link['fail']): Link {
    const { store, problems } = this.#around;
    const { memory, relays } = this.stored;
    const connection = { timers, heardUntilMs: () => (port.remote ? this.health.heardAtMs : undefined) };
    const reportCounts: Link['reportCounts'] = (report, rules) => {
      const booking = this.totals.book(report, rules, connection);
      if (booking.restarted) this.commands.restoreLights();
      return booking;
    };
    this.totals.connect();
    return {
      ...{ config: this.config, port, timers, log: this.log, memory, relays, fail, reportCounts },
      problems: {
        set: (subject, cause, forMs) => timers.signal.aborted || problems.set(OF_THE_LINK + subject, cause, forMs),
      },
      remember: () => {
        this.#updatePoints();
        void store.saveNow();
      },
      rememberRelays: () => {
        this.commands.chores.check();
        // The line to the board goes first.
        setImmediate(() => void store.saveNow());
      },
      wanted: () => this.commands.wanted.all,
      report: (reading) => routeReading(reading, this, this.#around),
      note: (figure, amount) => this.health.note(figure, amount),
    };
  }

  goOnline(driver: Driver): void {
    this.commands.connect(driver);
    this.health.goOnline();
  }

  goOffline(failure?: unknown): void {
    this.commands.disconnect();
    this.#around.problems.endAll(OF_THE_LINK);
    this.health.goOffline(failure);
    this.totals.disconnect(failure !== undefined);
    routeReading({ kind: 'no_measurement' }, this, this.#around);
  }

  /** It says and stores no more, and takes back what it has said. */
  close(): void {
    this.commands.disconnect();
    this.#emit({ kind: 'removed' });
    this.#life.abort();
    this.#around.services.changes.announce();
  }

  #emit(event: DeviceEvent): void {
    if (this.#life.signal.aborted) return;
    this.#values = valuesAfter(this.#values, event);
    this.#around.services.emit({ ...event, device: this.name });
  }

  #updatePoints(): void {
    const points = [...this.type.points(this.config, this.stored.memory), START_AFRESH];
    if (sameJson(points, this.points)) return;
    this.points = points;
    this.totals.setPoints(points);
    this.#emit({ kind: 'points', points });
    this.#around.services.changes.announce();
  }
}
