import { once } from 'node:events';
import { readdirSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { deviceTypeNamed } from '../../dist/devices/index.js';
import { simulate } from '../../dist/devices/simulation/index.js';
import { runOrThrow, until } from '../support/processes.js';
import { debianRoot } from '../support/roots.js';
import { Terminal } from '../support/terminal.js';

/** qemu emulates the CPU, so each start of Node takes some seconds. */
export const SLOW_MS = 240_000;

const KERNEL_ARGUMENTS = [
  'root=/dev/vda rw quiet systemd.debug_shell=ttyS0 systemd.getty_auto=no',
  // The kernel counts timer ticks at boot, and panics if the host has paused qemu meanwhile.
  'no_timer_check',
  // The console takes no serial port: it is qemu's debug port at first, and then a virtio device.
  'earlycon=uart8250,io,0xe9 console=hvc0',
  // A panic reboots, which ends qemu.
  'panic=-1',
].join(' ');

const socketAt = (path) =>
  until(async () => {
    const socket = connect(path).on('error', () => {});
    return once(socket, 'connect').then(
      () => socket,
      () => undefined,
    );
  });

/** Debian 13 under qemu, with no network: a root shell on ttyS0, an Andino on ttyS1, and an S0 counter on USB. */
export class Guest {
  #plugs = 0;
  #commands = 0;

  /** `files` is a folder that the guest gets as /opt/files. */
  static async create(world, files) {
    const guest = Object.assign(new Guest(), { world, root: debianRoot('machine') });
    // Hard links make the copy quick. A file that is to differ must be a new one.
    const script = `trap 'rm -rf "$0"' EXIT; cp -al ${guest.root} "$0" && cp -a ${files} "$0/opt/files" && rm -f "$0/etc/hosts" &&
      echo "127.0.0.1 localhost $(cat "$0/etc/hostname")" > "$0/etc/hosts" && mkfs.ext4 -q -d "$0" ${world.path('disk')} 2G`;
    runOrThrow('sh', ['-c', script, `${guest.root}-${process.pid}`]);
    for (const [name, type] of Object.entries({ cabinet: 'andino-x2', cellar: 's0' })) {
      guest[name] = simulate(await deviceTypeNamed(type).simulator());
      world.onEnd(guest[name].stop);
    }
    return guest;
  }

  async boot() {
    const { world, root } = this;
    const bootFile = (prefix) => `${root}/boot/${readdirSync(`${root}/boot`).find((name) => name.startsWith(prefix))}`;
    const server = (name) => {
      rmSync(world.path(name), { force: true });
      return `unix:${world.path(name)},server=on,wait=off`;
    };
    this.qemu = world.start('qemu-system-x86_64', [
      ...['-accel', 'tcg', '-m', '1024', '-nic', 'none', '-display', 'none', '-device', 'qemu-xhci'],
      ...['-kernel', bootFile('vmlinuz'), '-initrd', bootFile('initrd'), '-append', KERNEL_ARGUMENTS, '-no-reboot'],
      ...['-chardev', 'stdio,id=console,mux=on', '-device', 'isa-debugcon,chardev=console'],
      ...['-device', 'virtio-serial', '-device', 'virtconsole,chardev=console'],
      ...['-drive', `file=${world.path('disk')},format=raw,if=virtio`],
      ...['-serial', server('shell'), '-serial', server('uart'), '-monitor', server('monitor')],
    ]);
    const shell = await socketAt(world.path('shell'));
    this.monitor = (await socketAt(world.path('monitor'))).resume();
    this.terminal = new Terminal((keys) => shell.write(keys));
    shell.setEncoding('utf8').on('data', (text) => this.terminal.hear(text));
    await this.#wire(this.cabinet, 'uart');
    await this.#shellShows(/# $/, 'The guest did not boot');
    await this.run(
      'stty cols 200 rows 50; export TERM=xterm DEBIAN_FRONTEND=noninteractive SYSTEMD_PAGER=cat SYSTEMD_COLORS=0 HOME=/root; cd; systemctl is-system-running --wait; true',
    );
    await this.plug();
  }

  /** What the guest had not synced is lost. */
  async cutPower() {
    await this.qemu.stop('SIGKILL');
  }

  async plug() {
    const id = `usb${++this.#plugs}`;
    this.monitor.write(`chardev-add socket,id=${id},path=${this.world.path(id)},server=on,wait=off\n`);
    await this.#wire(this.cellar, id);
    this.monitor.write(`device_add usb-serial,chardev=${id},id=${id},serial=CELLAR\n`);
    await this.run('until ls /dev/serial/by-id/*CELLAR* 2>/dev/null; do sleep 1; done');
  }

  async unplug() {
    this.monitor.write(`device_del usb${this.#plugs}\n`);
    await this.cellar.unplug();
  }

  async try(command) {
    const mark = ++this.#commands;
    this.terminal.write(`echo "<$((${mark}))"; ${command}; echo "$((${mark}))=$?>"\r`);
    const pattern = new RegExp(`<${mark}\\r?\\n([\\s\\S]*?)${mark}=(\\d+)>`);
    const [, output, code] = await this.#shellShows(pattern, `"${command}" did not end`);
    return { code: Number(code), output: output.replaceAll('\r', '').trim() };
  }

  async run(command) {
    const { code, output } = await this.try(command);
    if (code !== 0) throw new Error(`"${command}" ended with ${code}:\n${output}`);
    return output;
  }

  /** Runs the command until its output matches. */
  async shows(command, pattern) {
    let last;
    const matches = async () => {
      last = (await this.try(`sleep 1; ${command}`)).output;
      return pattern.exec(last);
    };
    return until(matches, SLOW_MS / 2).catch((cause) => {
      throw new Error(`"${command}" never showed ${pattern}, only:\n${last}`, { cause });
    });
  }

  /** Leaves the terminal's text unread, so that a test can answer a dialogue meanwhile. */
  async #shellShows(pattern, failure) {
    const { qemu, terminal } = this;
    const hasEnded = () => qemu.process.stdout.closed;
    await until(() => pattern.test(terminal.text) || hasEnded(), SLOW_MS).catch(() => {});
    const match = pattern.exec(terminal.text);
    if (match) return match;
    throw new Error(
      [
        `${failure}, and qemu ${hasEnded() ? 'has ended' : 'still runs'}.`,
        `The shell:\n${terminal.text.slice(-2500)}`,
        `The console, and qemu's own errors:\n${qemu.output.slice(-5000)}`,
      ].join('\n'),
    );
  }

  async #wire(simulation, name) {
    const socket = await socketAt(this.world.path(name));
    await simulation.plug(async (onData) => {
      socket.on('data', onData);
      return { write: (bytes) => socket.write(bytes), close: async () => socket.destroy() };
    });
  }
}
