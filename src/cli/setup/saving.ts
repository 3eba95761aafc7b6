import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { CREDENTIAL_NAME, parseConfig } from '../../config/index.ts';
import { setUpService } from '../install-service/index.ts';
import { askYesNo } from './answers.ts';
import { settleEmbeddedPort } from './broker.ts';
import { say } from './say.ts';
import type { Session } from './session.ts';

export function hasChanges({ draft, connection, saved }: Session): boolean {
  return draft.isChanged || connection.mqtt.password !== saved.mqtt.password;
}

/** Writes the config, and starts the service anew with it. Tells whether it has, or the user has stepped back. */
export async function save(session: Session): Promise<boolean> {
  const { file, asService, draft, connection, signal } = session;
  await settleEmbeddedPort(session);
  const { mqtt } = parseConfig(draft.text, file, {});
  if (asService && !(await mayEndPulses(session))) return false;
  signal.throwIfAborted();

  // The password file is written only if the config would not give the answered one. An empty file stands for none.
  const password = mqtt.password === connection.mqtt.password ? undefined : (connection.mqtt.password ?? '');
  if (asService) await setUpService(draft.text, password, say.info);
  else {
    if (password !== undefined) replaceKeepingCopy(join(dirname(file), CREDENTIAL_NAME), password, 0o600);
    replaceKeepingCopy(file, draft.text, statSync(file, { throwIfNoEntry: false })?.mode ?? 0o644);
  }
  return true;
}

/** A gateway that stops ends the pulses that run, which would halt a blind half-way. */
async function mayEndPulses({ client }: Session): Promise<boolean> {
  const running = await client.boards().catch(() => undefined);
  const pulsing = Object.values(running?.devices ?? {}).flatMap(({ points, relays }) =>
    points.filter((point) => point.kind === 'relay' && (point.config.pulse_s || point.cover) && relays[point.id]),
  );
  if (pulsing.length === 0) return true;
  const names = pulsing.map(({ label }) => label).join(', ');
  return askYesNo(`Running now: ${names}. Saving stops a running pulse. Save anyway?`, false);
}

function replaceKeepingCopy(given: string, text: string, mode: number): void {
  const path = existsSync(given) ? realpathSync(given) : given;
  if (existsSync(path) && readFileSync(path, 'utf8') === text) return;
  mkdirSync(dirname(path), { recursive: true });
  if (existsSync(path)) copyFileSync(path, `${path}.previous`);
  writeFileSync(`${path}.tmp`, text, { mode, flush: true });
  renameSync(`${path}.tmp`, path);
  say.info(`Wrote ${path}`);
}
