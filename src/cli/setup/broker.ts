import { randomBytes } from 'node:crypto';
import { password as askSecret, confirm, log, text } from '@clack/prompts';
import { messageOf } from '../../common/index.ts';
import { type Config, GATEWAY_FIELDS, normaliseBrokerUrl, splitLogin } from '../../config/index.ts';
import { connectOnce } from '../../outputs/mqtt/index.ts';
import type { GroupField, ScalarField } from '../../schema/index.ts';
import { answerTo, askFor } from './answers.ts';
import type { Draft } from './draft.ts';

const EMBEDDED = 'none';

/** Asks for the broker and its login. Returns the new password, if there is one. */
export async function askForBroker(
  draft: Draft,
  before: Pick<Config, 'mqtt' | 'broker'>,
  signal: AbortSignal,
): Promise<string | undefined> {
  const urlField = (GATEWAY_FIELDS.mqtt as GroupField).fields.url as ScalarField;
  let { mqtt } = before;
  for (let done = false; !done; ) {
    const message = `The MQTT broker, such as homeassistant.local. With "${EMBEDDED}", the gateway starts one of its own`;
    const address = await askFor(urlField, message, mqtt.url ?? EMBEDDED);
    if (address === normaliseBrokerUrl(EMBEDDED)) {
      draft.delete(['mqtt', 'url']);
      return undefined;
    }
    const inUrl = splitLogin(address);
    const username =
      (
        await answerTo<string>(
          text({ message: 'Its user name, if it wants one', initialValue: inUrl.username ?? mqtt.username }),
        )
      ).trim() || undefined;
    const known = inUrl.password ?? mqtt.password;
    const password =
      username &&
      ((await answerTo<string>(askSecret({ message: `The password${known ? ' (Enter keeps it)' : ''}` }))) || known);
    mqtt = { ...mqtt, url: inUrl.url, username, password };
    log.step(`Trying ${mqtt.url}…`);
    done =
      (await canLogIn({ ...before, mqtt }, signal)) ||
      !(await answerTo<boolean>(confirm({ message: 'Try again? With No, it is saved as it is' })));
  }

  draft.set(['mqtt', 'url'], mqtt.url as string);
  if (mqtt.username) draft.set(['mqtt', 'username'], mqtt.username);
  else draft.delete(['mqtt', 'username']);
  // A password that was inside the URL must move to the password file too.
  const staysWhereItIs =
    mqtt.password === before.mqtt.password && ['password', 'password_file'].some((key) => draft.has(['mqtt', key]));
  if (staysWhereItIs) return undefined;
  for (const key of ['password', 'password_file']) draft.delete(['mqtt', key]);
  return mqtt.password;
}

async function canLogIn(config: Pick<Config, 'mqtt' | 'broker'>, signal: AbortSignal): Promise<boolean> {
  try {
    const { client } = await connectOnce(
      config,
      { clientId: `tty2mqtt-setup-${randomBytes(3).toString('hex')}` },
      signal,
    );
    await client.endAsync();
    log.success('The broker lets it in.');
    return true;
  } catch (error) {
    log.error(messageOf(error));
    return false;
  }
}
