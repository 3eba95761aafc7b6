import { existsSync, realpathSync } from 'node:fs';
import { multiselect } from '@clack/prompts';
import { PORT_FIELD } from '../../config/index.ts';
import { listPorts, stableAddress } from '../../transport/index.ts';
import { answerTo, askFor, choose } from './answers.ts';
import type { Session } from './session.ts';

const ANOTHER = { value: '', label: 'Another port, or tcp://host:port' };

export async function pickPorts(session: Session): Promise<string[]> {
  const offers = freePorts(session);
  if (offers.length === 0) return [await askForPort(session)];
  const picked = await answerTo<string[]>(
    multiselect({
      message: 'Which ports have a device? (Space picks, Enter goes on)',
      options: [...offers, ANOTHER],
      initialValues: givenPorts(session),
      required: false,
    }),
  );
  if (picked.length === 0) {
    const options = [...offers, ANOTHER, { value: undefined, label: 'None' }];
    const one = await choose<string | undefined>(
      'No port was marked. Choose one with Enter',
      options,
      offers[0]?.value,
    );
    if (one !== undefined) picked.push(one);
  }
  if (picked.includes(ANOTHER.value)) picked.push(await askForPort(session));
  return picked.filter((port, index) => port && picked.findIndex((other) => isSamePort(other, port)) === index);
}

export async function pickOnePort(session: Session): Promise<string> {
  const offers = freePorts(session);
  return (offers.length > 0 && (await choose('Which port is it on now?', [...offers, ANOTHER]))) || askForPort(session);
}

/** The ports given on the command line that no device has yet. */
export function givenPorts(session: Session): string[] {
  return session.ports.map(stableAddress).filter((port) => !userOf(port, session));
}

export function isSamePort(one: string, other: string): boolean {
  return one === other || (existsSync(one) && existsSync(other) && realpathSync(one) === realpathSync(other));
}

function freePorts(session: Session): { value: string; hint?: string }[] {
  const listed = listPorts().map(({ path, product }) => ({ value: path, hint: product }));
  return [...givenPorts(session).map((value) => ({ value })), ...listed]
    .filter(({ value }) => !userOf(value, session))
    .filter(({ value }, index, all) => all.findIndex((other) => isSamePort(other.value, value)) === index);
}

async function askForPort(session: Session): Promise<string> {
  const objection = (port: string): string | undefined => {
    const user = userOf(stableAddress(port), session);
    return user && `That is the port of ${user}`;
  };
  return stableAddress(
    await askFor(PORT_FIELD, 'The port, such as /dev/ttyUSB0 or tcp://host:port', undefined, objection),
  );
}

function userOf(port: string, { draft }: Session): string | undefined {
  return Object.entries(draft.devices).find(([, device]) => isSamePort(device.port, port))?.[0];
}
