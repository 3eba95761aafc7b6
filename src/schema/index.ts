export * from './fields.ts';
export * from './json-schema.ts';
export * from './parse.ts';
export { closest, describeAllowed, quote, withoutLogin } from './wording.ts';
