import { useVirtualTime } from './rig.js';
import { pass, pluggedBoard, Run, VirtualBroker } from './site.js';
import { VirtualMachine } from './stand-ins.js';

export const KWH = { unit: 'kWh', pulses_per_unit: 1000 };
export const NEW_CARD = '{"devices":{},"announced":{},"removed":{}}';

/** One counter, on input 1, through one start after another. */
export class Meter {
  name = 'cellar';
  /** Each change of the pulses that have reached the broker. */
  published = [];

  static async at(count, counter, type = 's0', more = {}) {
    useVirtualTime();
    const meter = Object.assign(new Meter(), { more, broker: new VirtualBroker(), machine: new VirtualMachine() });
    await meter.plug(type, count);
    await meter.startWith(counter);
    return meter;
  }

  get values() {
    return this.run.counters[1];
  }

  get stored() {
    return JSON.parse(this.run.store.disk).devices[`${this.name}/${this.port.type}`];
  }

  async plug(type, count) {
    this.port = await pluggedBoard(type, type === 's0' ? 'no-fram' : undefined);
    this.add(count);
  }

  add(pulses) {
    const { type, board } = this.port;
    if (type === 's0') board.channels[1].count += pulses;
    else board.counts[type === 'andino-x2' ? 1 : 0] += pulses;
  }

  async count(pulses, everyMs = 500) {
    for (let pulse = 0; pulse < pulses; pulse++) {
      this.port.board.pulse(1, this.port.type === 's0' ? 30 : 60);
      await pass(everyMs);
    }
    await pass(6000);
  }

  /** With no `counter`, the config leaves it out. `whileAway` may give another disk. Gives the disk before the start. */
  async startWith(counter, whileAway = () => {}) {
    const ownDisk = await this.run?.stop();
    const { disk = ownDisk, formerly } = (await whileAway()) ?? {};
    const { name, port, broker, machine } = this;
    const config = { ...this.more, counters: counter && { 1: counter }, formerly };
    const onPublished = (id, { pulses }) =>
      id === '1' && this.published.at(-1) !== pulses && this.published.push(pulses);
    this.run = new Run({ name, config, port, disk, broker, machine, onPublished });
    await pass(25_000);
    return ownDisk;
  }
}
