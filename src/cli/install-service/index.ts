export { hasSystemd, installService, setUpService } from './install.ts';
