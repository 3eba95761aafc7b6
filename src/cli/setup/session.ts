import type { Logger } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import type { Boards, SocketClient } from '../../outputs/socket/index.ts';
import type { EarlierDevice } from './broker-survey.ts';
import type { Draft } from './draft.ts';

export interface Setup {
  file: string;
  /** Ports to offer beside those that are found. */
  ports: string[];
  asService: boolean;
  /** The log for the drivers and the gateway, which must not write into the dialogue. */
  log: Logger;
  signal: AbortSignal;
}

/** What the parts of one dialogue share. */
export interface Session extends Setup {
  draft: Draft;
  /** The config as it is in the file. */
  saved: Config;
  /** The broker as it is answered so far, with its password. */
  connection: Pick<Config, 'mqtt' | 'broker'>;
  /** The devices whose totals that broker holds, once it has been asked. */
  earlierDevices?: EarlierDevice[];
  client: SocketClient;
  /** The gateway that ran with this config when the dialogue began. */
  running: Boards | undefined;
  /** What is left to do for a meter once the config is in force. */
  followUps: FollowUp[];
}

export interface FollowUp {
  step: 'recompute' | 'test' | 'dial';
  key: string;
  id: string;
}
