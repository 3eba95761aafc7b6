export { BrokerClient, type Incoming } from './broker-client.ts';
export { type Envelope, type LightChange, openEnvelope, parseRequest, type Request } from './commands.ts';
export { brokerUrlOf, connectOnce } from './connect.ts';
export { DevicePublisher } from './device-publisher.ts';
export { type EmbeddedBroker, startEmbeddedBroker } from './embedded-broker.ts';
export type * from './payloads.ts';
export type { NoCommand } from './replays.ts';
export { gatewayIdOf, Topics } from './topics.ts';
