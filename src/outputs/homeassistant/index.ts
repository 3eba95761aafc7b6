export { Announcer } from './announcer.ts';
export { Calm } from './calm.ts';
