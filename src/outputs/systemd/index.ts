export { SystemdOutput } from './systemd-output.ts';
