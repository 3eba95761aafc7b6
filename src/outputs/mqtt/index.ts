export { brokerUrlOf, connectOnce } from './client.ts';
export { type Envelope, type LightChange, openEnvelope, parseRequest, type Request } from './commands.ts';
export { type EmbeddedBroker, startEmbeddedBroker } from './embedded-broker.ts';
export type * from './payloads.ts';
export { DevicePublisher } from './publisher.ts';
export type { NoCommand } from './replays.ts';
export { gatewayIdOf, Topics } from './topics.ts';
export { type Incoming, Uplink } from './uplink.ts';
