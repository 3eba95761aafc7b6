import { tryRead } from '../common/index.ts';

const SCHEMES: Record<string, string> = {
  mqtt: 'mqtt',
  tcp: 'mqtt',
  mqtts: 'mqtts',
  ssl: 'mqtts',
  ws: 'ws',
  wss: 'wss',
};
/** The login reaches to the last @, whatever characters the password holds. */
const PARTS = /^(?:([a-z]+):\/\/)?(?:(.*)@)?(.+)$/is;

/** `host:1883` becomes `mqtt://host:1883`. Undefined where the text names no broker. */
export function normaliseBrokerUrl(text: string): string | undefined {
  const [, given = 'mqtt', login, rest = ''] = PARTS.exec(text) ?? [];
  const scheme = SCHEMES[given.toLowerCase()];
  const isAddress = /^([\w.-]+|\[[\da-f:.]+\])(:[1-9]\d*)?(\/\S*)?$/i.test(rest) && URL.canParse(`mqtt://${rest}`);
  if (typeof scheme !== 'string' || !isAddress) return undefined;
  return `${scheme}://${login === undefined ? '' : `${login}@`}${rest}`;
}

/** Takes a login out of the URL, so that the URL can be shown. */
export function splitLogin(url: string): { url: string; username?: string; password?: string } {
  const [, scheme, login, rest] = PARTS.exec(url) ?? [];
  const [, username, password] = /^([^:]+)?(?::(.*))?$/s.exec(login ?? '') ?? [];
  return { url: `${scheme}://${rest}`, username: unescaped(username), password: unescaped(password) };
}

/** A text with a bare % is meant as it stands. */
function unescaped(text: string | undefined): string | undefined {
  return text && (tryRead(() => decodeURIComponent(text)) ?? text);
}
