import { randomBytes } from 'node:crypto';
import { password as askSecret, confirm, log, text } from '@clack/prompts';
import type { MqttClient } from 'mqtt';
import { atMost, messageOf } from '../../common/index.ts';
import { type Config, GATEWAY_FIELDS, normaliseBrokerUrl, splitLogin } from '../../config/index.ts';
import { connectOnce, Topics } from '../../outputs/mqtt/index.ts';
import type { GroupField, ScalarField } from '../../schema/index.ts';
import { answerTo, askFor } from './answers.ts';
import type { Draft } from './draft.ts';

const MQTT_FIELDS = (GATEWAY_FIELDS.mqtt as GroupField).fields as Record<'url' | 'base_topic', ScalarField>;
const EMBEDDED = 'none';
const ANSWER_MS = 1500;
const NO_DEVICE = 'tty2mqtt-setup';

type BrokerConfig = Pick<Config, 'mqtt' | 'broker'>;

/** Asks for the broker and its login. Returns the new password, if there is one. */
export async function askForBroker(
  draft: Draft,
  before: BrokerConfig,
  signal: AbortSignal,
): Promise<string | undefined> {
  let { mqtt } = before;
  for (let done = false; !done; ) {
    const message = `The MQTT broker, such as homeassistant.local. With "${EMBEDDED}", the gateway starts one of its own`;
    const address = await askFor(MQTT_FIELDS.url, message, mqtt.url ?? EMBEDDED);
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

  // On the broker that the config had before, the gateway that runs is this one.
  if (mqtt.url !== before.mqtt.url) await offerFreeBaseTopic(draft, { ...before, mqtt }, signal);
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

async function offerFreeBaseTopic(draft: Draft, config: BrokerConfig, signal: AbortSignal): Promise<void> {
  for (let base = config.mqtt.base_topic; await isInUse(base, config, signal); ) {
    log.warn(`Another gateway is running under the base topic ${base}. Two gateways cannot share one.`);
    const message = `The base topic for this one. Keep ${base} only if it replaces that gateway`;
    const answer = await askFor(MQTT_FIELDS.base_topic, message, `${base}-2`);
    if (answer === base) return;
    base = answer;
    draft.set(['mqtt', 'base_topic'], base);
  }
}

/** A retained `online` may be a dead card's. But a running gateway of any release refuses a command for no device. */
async function isInUse(base: string, config: BrokerConfig, signal: AbortSignal): Promise<boolean> {
  const client = await connect(config, signal).catch(() => undefined);
  if (!client) return false;
  const [topics, id] = [new Topics(base), randomBytes(6).toString('hex')];
  let hasAnswered = false;
  const ask = async (): Promise<void> => {
    await client.subscribeAsync(topics.device(NO_DEVICE, 'result'));
    client.publish(topics.command(NO_DEVICE, { kind: 'action', id: 'ping' }), JSON.stringify({ id }));
    hasAnswered = await new Promise((resolve) =>
      client.on('message', (_, result) => result.includes(id) && resolve(true)),
    );
  };
  await atMost(ANSWER_MS, ask());
  client.end(true);
  return hasAnswered;
}

async function canLogIn(config: BrokerConfig, signal: AbortSignal): Promise<boolean> {
  try {
    await (await connect(config, signal)).endAsync();
    log.success('The broker lets it in.');
    return true;
  } catch (error) {
    log.error(messageOf(error));
    return false;
  }
}

async function connect(config: BrokerConfig, signal: AbortSignal): Promise<MqttClient> {
  return (await connectOnce(config, { clientId: `tty2mqtt-setup-${randomBytes(3).toString('hex')}` }, signal)).client;
}
