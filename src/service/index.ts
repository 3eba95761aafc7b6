export { hasSystemd, installService, setUpService } from './install.ts';
export { Notifier } from './notifier.ts';
