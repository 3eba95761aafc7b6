import type { PeerCertificate } from 'node:tls';
import { codeOf, messageOf, ProblemError, valueAt } from '../../common/index.ts';

const LONGEST_NAMES = 300;

/** The reason codes of MQTT 5. Those below 128 are the return codes of 3.1.1. */
export const Reason = {
  loginRefused: [4, 5, 0x86, 0x87, 0x8a, 0x8c],
  clientIdRefused: [2, 0x85],
  /** Besides the two codes that say so, a broker may call a packet of an unknown version malformed. */
  versionRefused: [1, 0x84, 0x81, 0x82],
  notNow: [3, 0x88, 0x89, 0x97, 0x9f],
  notAuthorized: 0x87,
  takenOver: 0x8e,
  packetTooLarge: 0x95,
  noRetain: 0x9a,
  noQos: 0x9b,
};
const ENDINGS: Record<number, string> = {
  137: 'it is busy',
  139: 'it is shutting down',
  141: 'it heard nothing from the gateway for too long',
  147: 'too many messages were under way',
  150: 'messages came too fast',
  151: 'a quota is used up',
  152: 'its administrator asked for that',
};

/** Why the broker at `url` did not take the connection. */
export function explainRefusal(url: string, error: unknown): ProblemError {
  const code = codeOf(error);
  const cause = typeof code === 'string' ? code : messageOf(error);
  const tls = (message: string): ProblemError => new ProblemError('broker_tls_failed', message);
  if (Reason.loginRefused.includes(code as number))
    return new ProblemError(
      'broker_login_refused',
      `The broker at ${url} refuses the login (${cause}). Check mqtt.username and mqtt.password.`,
    );
  if (Reason.clientIdRefused.includes(code as number))
    return new ProblemError('broker_login_refused', `The broker at ${url} refuses the client id. Set mqtt.client_id.`);
  if (Reason.notNow.includes(code as number))
    return new ProblemError(
      'broker_unreachable',
      `The broker at ${url} takes no connection just now (${cause}). The gateway keeps trying. If it goes on, look at the broker's log.`,
    );
  // A URL that leads nowhere is not shown: `mqtt://user:1234` may be a login that lacks its host.
  if (valueAt(error, ['syscall']) === 'getaddrinfo')
    return new ProblemError(
      'broker_unreachable',
      `Cannot reach the broker: this machine cannot find that name (${cause}). Check its spelling in mqtt.url, or give the broker's IP address instead, such as 192.168.1.20. Your router lists it.`,
    );
  if (/ALTNAME/.test(cause))
    return tls(
      `The certificate of ${url} is only for ${namesIn(error)}. Set mqtt.tls_server_name to one of these names.`,
    );
  if (/CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/.test(cause))
    return tls(
      `The certificate of ${url} is not valid now (${cause}). Check this machine's clock, or renew the certificate.`,
    );
  if (/ALERT|OSSL/.test(cause))
    return tls(`TLS with ${url} fails (${cause}). Check the client certificate: mqtt.cert_file and mqtt.key_file.`);
  if (/CERT|VERIFY|SIGNATURE/.test(cause))
    return tls(`The certificate of ${url} is not trusted (${cause}). Set mqtt.ca_file to the CA that signed it.`);
  const secure = /^(mqtts|wss)/.test(url)
    ? ' It must speak TLS on this port, and may want a client certificate (mqtt.cert_file).'
    : '';
  return new ProblemError(
    'broker_unreachable',
    `Cannot reach the broker at ${url} (${cause}). Check that it runs, and that its address (mqtt.url) is right.${secure}`,
  );
}

/** The names of the certificate that a TLS error is about. An old one has only its common name. */
function namesIn(error: unknown): string {
  const { subjectaltname, subject } = (error as { cert?: Partial<PeerCertificate> }).cert ?? {};
  const names = subjectaltname?.replace(/(DNS|IP Address):/g, '') ?? subject?.CN;
  return names ? String(names).slice(0, LONGEST_NAMES) : 'another name';
}

/** Why a connection has ended. Only MQTT 5 gives a `reasonCode`. */
export function explainEnding(reasonCode: number | undefined): ProblemError {
  if (reasonCode === Reason.takenOver) return takenOver();
  if (reasonCode === Reason.notAuthorized)
    return new ProblemError(
      'broker_access_denied',
      "The broker has ended the connection: not authorised. Check its access list for the gateway's user.",
    );
  if (reasonCode === Reason.packetTooLarge)
    return new ProblemError(
      'broker_limit',
      'The broker has ended the connection: a message was too large. Raise its limit (in Mosquitto, max_packet_size).',
    );
  const why = reasonCode ? `: the broker says that ${ENDINGS[reasonCode] ?? `the reason is code ${reasonCode}`}` : '';
  return new ProblemError(
    'broker_unreachable',
    `The connection to the broker is lost${why}. Readings are kept until it is back. Check that it runs.`,
  );
}

export function takenOver(): ProblemError {
  return new ProblemError(
    'second_gateway',
    'The broker keeps closing the connection. Another gateway probably has the same client id: give each its own mqtt.base_topic (and mqtt.client_id, if set).',
  );
}

export function accessDenied(what: string, topic: string): ProblemError {
  return new ProblemError(
    'broker_access_denied',
    `${what} Let the gateway's user read and write ${topic} in the broker's access list (ACL).`,
  );
}
