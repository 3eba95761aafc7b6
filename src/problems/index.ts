export * from './codes.ts';
export * from './problems.ts';
