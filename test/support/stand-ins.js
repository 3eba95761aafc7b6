import { pino } from 'pino';
import { Problems } from '../../src/common/index.ts';
import { Topics } from '../../src/outputs/mqtt/index.ts';

let boots = 0;
let cards = 0;
/** The files of the record, by card and folder. A backup of a disk finds them as they are by now. */
const filed = new Map();

export function recordingLog() {
  const lines = [];
  return Object.assign(pino({}, { write: (line) => lines.push(JSON.parse(line).msg) }), { lines });
}

/** Takes the place of the broker's client, and keeps what is published. */
export class Publications {
  topics = new Topics('base');
  connectedAtMs = 0;
  messages = [];
  #states = new Map();
  retained = { forget() {}, clear: (topic) => this.send(topic, '') };

  get connected() {
    return this.connectedAtMs !== undefined;
  }

  set connected(connected) {
    this.connectedAtMs = connected ? performance.now() : undefined;
  }

  setState(topic, payload) {
    if (this.#states.get(topic) !== JSON.stringify(payload)) this.send(topic, payload);
    this.#states.set(topic, JSON.stringify(payload));
  }

  send(topic, payload) {
    this.messages.push({ topic: topic.split('/').slice(2).join('/'), payload: structuredClone(payload) });
  }

  offer(topic, payload) {
    this.send(topic, payload);
    return true;
  }

  all(topic) {
    return this.messages.filter((message) => message.topic === topic).map(({ payload }) => payload);
  }

  last(topic) {
    return this.messages.findLast((message) => message.topic === topic)?.payload;
  }
}

/** A state store whose disk is a string, so that virtual time need not wait for a real one. */
export class MemoryStore {
  error = null;
  writes = 0;
  /** While set, nothing reaches the disk. */
  held = false;
  recordFiles = {
    tellOfMissing() {},
    read: (folder) => [filed.get(`${this.state.card}/${folder}`) ?? []],
    write: async (folder, entries, isWhole) => {
      const [before] = isWhole ? [[]] : this.recordFiles.read(folder);
      const kept = before.filter(([atMs]) => atMs < entries[0][0]);
      if (!this.held) filed.set(`${this.state.card}/${folder}`, [...kept, ...entries]);
      return !this.held;
    },
  };

  constructor(disk = '{"devices":{},"announced":{},"removed":{}}') {
    this.disk = disk;
    this.state = { card: ++cards, ...JSON.parse(disk) };
  }

  saveSoon() {
    void this.saveNow();
  }

  async saveNow() {
    await undefined;
    return this.commit();
  }

  commit() {
    const afterWrite = this.onCommit?.();
    const disk = this.held ? this.disk : JSON.stringify(this.state);
    if (disk !== this.disk) this.writes++;
    this.disk = disk;
    afterWrite?.(!this.held);
    return !this.held;
  }
}

/** `withCode` gives the problem of that code, if one stands. */
export function ownProblems() {
  const problems = new Problems(recordingLog());
  return { ...problems.of(null), withCode: (code) => problems.list.find((problem) => problem.code === code) };
}

/** A machine in virtual time. `synced` is what it says of its clock. */
export class VirtualMachine {
  constructor(options) {
    this.boot(options);
  }

  uptimeMs() {
    return performance.now() - this.bootedAtMs;
  }

  isClockSynchronised() {
    return this.synced;
  }

  boot({ synced = false } = {}) {
    Object.assign(this, { synced, bootId: `boot ${++boots}`, bootedAtMs: performance.now() - 20_000 });
  }
}
