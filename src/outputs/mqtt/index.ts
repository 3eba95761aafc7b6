export type { BrokerClient } from './broker-client.ts';
export { isCleared } from './clearings.ts';
export { connectAs } from './connect.ts';
export type { FindLogin } from './connector.ts';
export { startEmbeddedBroker } from './embedded-broker.ts';
export { MqttOutput } from './mqtt-output.ts';
export type * from './payloads.ts';
export { BRIDGE_LEAVES, DEVICE_LEAVES, gatewayIdOf, Topics } from './topics.ts';
