import { once } from 'node:events';
import { lstatSync, readlinkSync, rmSync, symlinkSync, writeSync } from 'node:fs';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { ExplainedError, messageOf } from '../../common/index.ts';
import { openSerialDevice } from '../../transport/index.ts';

const MAX_UNSENT_BYTES = 1024 * 1024;

/** The device's end of a cable. As on a real cable, bytes that nobody reads are lost. */
export interface Endpoint {
  /** The value for the config's `port`. */
  address: string;
  write(bytes: Uint8Array): void;
  close(): Promise<void>;
}

type OnData = (bytes: Buffer) => void;

/** What node-pty's `open` gives; its typings leave that function out. */
interface PseudoTerminal {
  fd: number;
  ptsName: string;
  master: Readable;
  slave: Readable;
  on(event: 'error', listener: () => void): void;
}

/** With `link`, a symbolic link of that name leads to the terminal, as udev's do. */
export async function openPseudoTerminal(link: string | undefined, onData: OnData): Promise<Endpoint> {
  const existing = link ? lstatSync(link, { throwIfNoEntry: false }) : undefined;
  if (existing && !existing.isSymbolicLink())
    throw new ExplainedError(`${link} exists and is no link. Choose another path.`);
  const terminal = await newTerminal();
  terminal.on('error', () => {});
  terminal.master.on('data', onData);
  // Held open and never read: that turns the echo off, and keeps the master alive between two users of the port.
  const keeper = await openSerialDevice(terminal.ptsName, 38400, false);
  terminal.slave.destroy();
  let open = true;
  const close = async (): Promise<void> => {
    open = false;
    if (link && lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink() && readlinkSync(link) === terminal.ptsName)
      rmSync(link);
    terminal.master.destroy();
    await keeper.close();
  };
  try {
    if (link && existing) rmSync(link);
    if (link) symlinkSync(terminal.ptsName, link);
  } catch (error) {
    await close();
    throw new ExplainedError(`Cannot make the link ${link} (${messageOf(error)}). Choose a folder that you may write.`);
  }
  const write = (bytes: Uint8Array): void => {
    try {
      if (open) writeSync(terminal.fd, bytes);
    } catch {
      // The terminal is full, because nobody reads it.
    }
  };
  return { address: link ?? terminal.ptsName, write, close };
}

async function newTerminal(): Promise<PseudoTerminal> {
  try {
    // Through a variable, so that the build also works where this optional package is missing.
    const optionalPackage = '@lydell/node-pty';
    return (await import(optionalPackage)).default.open({ encoding: null });
  } catch (error) {
    throw new ExplainedError(
      `This machine has no pseudo-terminals for Node (${messageOf(error).split('\n')[0]}). Use --listen.`,
    );
  }
}

/** Serves one client at a time, the newest, as a serial server does. Port 0 takes a free one. */
export async function listenOnLoopback(port: number, onData: OnData): Promise<Endpoint> {
  let client: Socket | undefined;
  const server = createServer({ noDelay: true }, (socket) => {
    client?.destroy();
    client = socket.on('data', onData).on('error', () => {});
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error) => {
    throw new ExplainedError(`Cannot listen on port ${port} (${messageOf(error)}). Choose another.`);
  });
  return {
    address: `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`,
    write(bytes: Uint8Array): void {
      if (client?.writable && client.writableLength < MAX_UNSENT_BYTES) client.write(bytes);
    },
    async close(): Promise<void> {
      client?.destroy();
      await once(server.close(), 'close');
    },
  };
}
