export { BrokerClient } from './broker-client.ts';
export { runCommand } from './command-topics.ts';
export { brokerUrlOf, connectOnce } from './connect.ts';
export { DevicePublisher } from './device-publisher.ts';
export { type EmbeddedBroker, startEmbeddedBroker } from './embedded-broker.ts';
export type * from './payloads.ts';
export { gatewayIdOf, Topics } from './topics.ts';
