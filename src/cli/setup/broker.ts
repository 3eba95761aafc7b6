import { password as askSecret, text } from '@clack/prompts';
import { codeOf, messageOf } from '../../common/index.ts';
import { GATEWAY_FIELDS, type MqttConfig, splitLogin, TLS_KEYS } from '../../config/index.ts';
import { connectAs } from '../../outputs/mqtt/index.ts';
import { type GroupField, type ScalarField, withoutLogin } from '../../schema/index.ts';
import { whyBrokerCannotListen } from '../install-service/index.ts';
import { answerTo, askFor, askYesNo, choose } from './answers.ts';
import { type EarlierDevice, surveyBroker } from './broker-survey.ts';
import { say } from './say.ts';
import type { Session } from './session.ts';

const MQTT_FIELDS = (GATEWAY_FIELDS.mqtt as GroupField).fields as Record<'url' | 'base_topic', ScalarField>;
const BROKER_FIELDS = (GATEWAY_FIELDS.broker as GroupField).fields as Record<'port', ScalarField>;
const HOME_ASSISTANT = 'homeassistant.local';
const LOGIN_REFUSED =
  'The broker refuses the login. Check the user name and the password. Home Assistant lists its users under Settings, People.';

type LoginOutcome = 'works' | 'refused' | 'failed';

export async function askForBroker(session: Session): Promise<void> {
  const { draft, connection } = session;
  const options = [
    { value: false, label: "Home Assistant's Mosquitto, or another broker" },
    { value: true, label: 'The embedded one, which Home Assistant cannot use' },
  ];
  const message = 'Which MQTT broker? The embedded one is only for programs on this machine';
  if (await choose(message, options)) await useEmbeddedBroker(session);
  else await askForConnection(session, connection.mqtt.url ?? HOME_ASSISTANT);

  const usesTls = /^(mqtts|wss):/.test(connection.mqtt.url ?? '');
  for (const key of TLS_KEYS) {
    if (usesTls || !draft.has(['mqtt', key])) continue;
    draft.delete(['mqtt', key]);
    say.info(`mqtt.${key} is removed, as this broker is reached without TLS.`);
  }
}

/** Asks until the config has a broker that can work: another one, or the embedded one on a free port. */
export async function settleEmbeddedPort(session: Session): Promise<void> {
  const { connection, draft, running } = session;
  while (!connection.mqtt.url && connection.broker.port !== running?.embeddedPort) {
    const { port } = connection.broker;
    const fault = await whyBrokerCannotListen(connection.broker);
    if (!fault) return;
    const { isTaken, message } = fault;
    say.warn(isTaken ? `The embedded broker's port ${port} is taken by another program, such as Mosquitto.` : message);
    const options = [
      { value: true, label: isTaken ? 'Use the broker that runs there, or another one' : 'Use another broker' },
      { value: false, label: 'Give the embedded broker another port' },
    ];
    if (await choose('What now?', options)) return askForConnection(session, `localhost:${port}`);
    const other = await askFor<number>(BROKER_FIELDS.port, "The embedded broker's port", port + 1);
    connection.broker = { ...connection.broker, port: other };
    draft.set(['broker', 'port'], other);
  }
}

async function useEmbeddedBroker(session: Session): Promise<void> {
  const { connection, draft } = session;
  const hadUrl = connection.mqtt.url !== undefined;
  // The embedded broker would ask every program for the other broker's login. Only beyond loopback does it need one.
  const login = hadUrl && !draft.has(['broker', 'host']) ? { username: undefined, password: undefined } : {};
  putIntoDraft({ ...connection.mqtt, ...login, url: undefined }, session);
  await settleEmbeddedPort(session);
}

async function askForConnection(session: Session, suggestion: string): Promise<void> {
  const { connection, saved, signal } = session;
  let mqtt: MqttConfig = { ...connection.mqtt, url: suggestion };
  let outcome: LoginOutcome | undefined;
  do {
    const inUrl = splitLogin(await askFor(MQTT_FIELDS.url, "The broker's name or IP address", mqtt.url));
    const message = "The broker's user name (a Home Assistant user), or Enter for none";
    const typed = await answerTo<string>(text({ message, initialValue: inUrl.username ?? mqtt.username }));
    const username = typed.trim() || undefined;
    const known = inUrl.password ?? (outcome === 'refused' ? undefined : mqtt.password);
    const password =
      username &&
      ((await answerTo<string>(askSecret({ message: `The password${known ? ' (Enter keeps it)' : ''}` }))) || known);
    mqtt = { ...mqtt, url: inUrl.url, username, password };
    say.step(`Trying ${withoutLogin(inUrl.url)}…`);
    outcome = await tryLogin({ ...connection, mqtt }, signal);
  } while (outcome !== 'works' && (await askYesNo('Try again? No keeps these answers, though they did not work')));

  putIntoDraft(mqtt, session);
  if (outcome !== 'works') session.earlierDevices = [];
  // Only a new broker is surveyed: a gateway that runs on the old one is this gateway.
  else if (mqtt.url !== saved.mqtt.url) await offerFreeBaseTopic(session);
}

function putIntoDraft(mqtt: MqttConfig, session: Session): void {
  const { draft, connection, saved } = session;
  connection.mqtt = mqtt;
  session.earlierDevices = undefined;
  draft.setAll(['mqtt'], { url: mqtt.url, username: mqtt.username });
  if (mqtt.password !== saved.mqtt.password) draft.setAll(['mqtt'], { password: undefined, password_file: undefined });
}

async function offerFreeBaseTopic(session: Session): Promise<void> {
  const { draft, connection, signal } = session;
  for (;;) {
    const base = connection.mqtt.base_topic;
    const { isInUse, devices } = await surveyBroker(connection, signal);
    session.earlierDevices = devices;
    if (!isInUse) return;
    const mayBeThisOne = hasDevicesOfRunning(devices, session);
    const who = mayBeThisOne ? 'A gateway with these devices, probably this one,' : 'Another gateway';
    say.warn(
      `${who} is running under the base topic ${base}. Two gateways cannot share one, so keep it only if this one is that gateway, or replaces it.`,
    );
    const message = 'The base topic for this one';
    const answer = await askFor(MQTT_FIELDS.base_topic, message, mayBeThisOne ? base : `${base}-2`);
    if (answer === base) return;
    connection.mqtt = { ...connection.mqtt, base_topic: answer };
    draft.set(['mqtt', 'base_topic'], answer);
  }
}

/** Whether the broker knows the running gateway's devices. It is then the old broker, under another name or address. */
function hasDevicesOfRunning(found: EarlierDevice[], { running }: Session): boolean {
  const own = Object.entries(running?.devices ?? {});
  return (
    own.length > 0 &&
    own.every(([key, { config }]) => found.some((each) => each.key === key && each.port === config.port))
  );
}

async function tryLogin(config: Session['connection'], signal: AbortSignal): Promise<LoginOutcome> {
  try {
    await (await connectAs('setup', config, signal)).endAsync();
    say.success('The broker takes the connection.');
    return 'works';
  } catch (error) {
    signal.throwIfAborted();
    const isRefused = codeOf(error) === 'broker_login_refused';
    // The gateway's own message names config keys, which the dialogue has not shown.
    say.error(isRefused ? LOGIN_REFUSED : messageOf(error));
    return isRefused ? 'refused' : 'failed';
  }
}
