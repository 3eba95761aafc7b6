export { DiscoveryPublisher } from './discovery-publisher.ts';
export { ThrottledTopics } from './throttled-topics.ts';
