import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { ExplainedError, hex, messageOf } from '../../common/index.ts';

export const NAME = 'tty2mqtt';

export function run(command: string, ...args: string[]): void {
  const { status, error, stderr } = spawnSync(command, args, { encoding: 'utf8' });
  if (status !== 0)
    throw new ExplainedError(`"${command} ${args.join(' ')}" failed: ${error ? messageOf(error) : stderr.trim()}`);
}

/** Whether the running service itself has this port. Its config file may have been edited since its start. */
export function listensOn(port: number): boolean {
  const pid = Number(spawnSync('systemctl', ['show', '--value', '-p', 'MainPID', NAME], { encoding: 'utf8' }).stdout);
  try {
    const sockets = readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`));
    const rows = ['tcp', 'tcp6'].flatMap((table) =>
      existsSync(`/proc/net/${table}`) ? readFileSync(`/proc/net/${table}`, 'utf8').split('\n') : [],
    );
    return rows
      .map((row) => row.trim().split(/\s+/))
      .some(
        (cells) => cells[1]?.toLowerCase().endsWith(`:${hex(port, 4)}`) && sockets.includes(`socket:[${cells[9]}]`),
      );
  } catch {
    return false; // the service is not running
  }
}

/** Restarts the service. A failure quotes the journal, because systemctl does not give the cause. */
export function restart(): void {
  const since = `@${Math.floor(Date.now() / 1000)}`;
  spawnSync('udevadm', ['control', '--reload']);
  run('systemctl', 'daemon-reload');
  run('systemctl', 'enable', NAME);
  if (spawnSync('systemctl', ['restart', NAME]).status === 0) return;
  spawnSync('journalctl', ['--sync']);
  const { stdout } = spawnSync('journalctl', ['-u', NAME, '--since', since, '-n', '15', '-o', 'cat', '--no-pager'], {
    encoding: 'utf8',
  });
  throw new ExplainedError(`The service does not start. Its log says:\n${stdout?.trim().replace(/^/gm, '  ')}`);
}
