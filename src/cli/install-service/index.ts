export { whyBrokerCannotListen } from './checks.ts';
export { hasSystemd, installService, setUpService } from './install.ts';
