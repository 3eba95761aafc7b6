export * from './line-channel.ts';
export * from './line-splitter.ts';
export * from './listener.ts';
export * from './messages.ts';
