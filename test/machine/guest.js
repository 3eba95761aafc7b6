import { once } from 'node:events';
import { readdirSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { deviceTypeNamed } from '../../dist/devices/index.js';
import { simulate } from '../../dist/devices/simulation/index.js';
import { runOrThrow, until } from '../support/processes.js';
import { debianRoot } from '../support/roots.js';
import { Terminal } from '../support/terminal.js';

/** qemu emulates the CPU, so each start of Node takes some seconds. */
const SLOW_MS = 240_000;
const SOCKET_MS = 40_000;

const KERNEL_ARGUMENTS = [
  'root=/dev/vda rw quiet systemd.debug_shell=ttyS0 systemd.getty_auto=no',
  // The kernel counts timer ticks at boot, and panics if the host has paused qemu meanwhile.
  'no_timer_check',
  // Both serial ports are in use, so the kernel logs to qemu's debug port, and later to a virtio console.
  'earlycon=uart8250,io,0xe9 console=hvc0',
  // The kernel reboots at once after a panic. With -no-reboot, qemu then exits.
  'panic=-1',
].join(' ');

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
    const server = (name, wait = 'off') => {
      rmSync(world.path(name), { force: true });
      return `unix:${world.path(name)},server=on,wait=${wait}`;
    };
    this.qemu = world.start('qemu-system-x86_64', [
      ...['-accel', 'tcg', '-m', '1024', '-nic', 'none', '-display', 'none', '-device', 'qemu-xhci'],
      ...['-kernel', bootFile('vmlinuz'), '-initrd', bootFile('initrd'), '-append', KERNEL_ARGUMENTS, '-no-reboot'],
      ...['-chardev', 'stdio,id=console,mux=on', '-device', 'isa-debugcon,chardev=console'],
      ...['-device', 'virtio-serial', '-device', 'virtconsole,chardev=console'],
      ...['-drive', `file=${world.path('disk')},format=raw,if=virtio`],
      // qemu drops what is written to a socket with no client, so it waits for the shell's client before it boots.
      ...['-serial', server('shell', 'on'), '-serial', server('uart'), '-monitor', server('monitor')],
    ]);
    this.terminal = new Terminal((keys) => shell.write(keys), this.#waitFor.bind(this));
    const shell = await this.#connectTo('shell');
    shell.setEncoding('utf8').on('data', (text) => this.terminal.hear(text));
    this.monitor = (await this.#connectTo('monitor')).resume();
    await this.#wire(this.cabinet, 'uart');
    await this.#waitFor(() => /# $/.test(this.terminal.text), 'The guest did not boot');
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
    // Unlike `terminal.shows`, this consumes no text, so that a test can answer a dialogue meanwhile.
    const [, output, code] = await this.#waitFor(() => pattern.exec(this.terminal.text), `"${command}" did not end`);
    return { code: Number(code), output: output.replaceAll('\r', '').trim() };
  }

  async run(command) {
    const { code, output } = await this.try(command);
    if (code !== 0) throw new Error(`"${command}" ended with ${code}:\n${output}`);
    return output;
  }

  /** Runs the command until its output matches. */
  shows(command, pattern) {
    const matches = async () => pattern.exec((await this.try(`sleep 1; ${command}`)).output);
    return this.#waitFor(matches, `"${command}" never showed ${pattern}`, SLOW_MS / 2);
  }

  /** Like `until`, but fails as soon as qemu has exited, and says what the shell and the kernel's console showed. */
  async #waitFor(condition, failureMessage, timeoutMs = SLOW_MS) {
    const { qemu, terminal } = this;
    const hasExited = () => qemu.process.stdout.closed && qemu.process.stderr.closed;
    let value;
    const isOver = async () => {
      value = await condition();
      return value || hasExited();
    };
    await until(isOver, timeoutMs).catch(() => {});
    if (value) return value;
    throw new Error(
      [
        `${failureMessage}, and qemu ${hasExited() ? 'has exited' : 'still runs'}.`,
        `The shell:\n${terminal.text.slice(-2500)}`,
        `The console, and qemu's own errors:\n${qemu.output.slice(-5000)}`,
      ].join('\n'),
    );
  }

  #connectTo(name) {
    const connected = () => {
      const socket = connect(this.world.path(name)).on('error', () => {});
      return once(socket, 'connect').then(
        () => socket,
        () => undefined,
      );
    };
    return this.#waitFor(connected, `The socket "${name}" took no connection`, SOCKET_MS);
  }

  async #wire(simulation, name) {
    const socket = await this.#connectTo(name);
    await simulation.plug(async (onData) => {
      socket.on('data', onData);
      return { write: (bytes) => socket.write(bytes), close: async () => socket.destroy() };
    });
  }
}
