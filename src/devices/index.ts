export * from './catalogue.ts';
export * from './contract/index.ts';
export * from './overhear.ts';
export * from './own-command.ts';
export * from './parse-command.ts';
export * from './probe.ts';
export * from './recognise.ts';
export { LISTEN_MS, LineSplitter } from './text/index.ts';
