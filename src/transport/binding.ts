import './pollers.ts';

// Loaded when the first port is opened, so that commands which open none do without the native code.
export { autoDetect } from '@serialport/bindings-cpp';
