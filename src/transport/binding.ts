// Loaded when the first port is opened, so that commands which open none do without the native code.
import pollerModule from '@serialport/bindings-cpp/dist/poller.js';

export { autoDetect } from '@serialport/bindings-cpp';

const pollers = new Map<number, object>();
const { Poller } = pollerModule;

// serialport makes a native poller for each port that it opens, and never frees one. A device that stays silent is
// opened thousands of times a day, so each descriptor number keeps one poller for good. Freeing pollers is unsafe: a
// late finaliser would stop the polling of whatever has that number by then.
//
// This patch depends on serialport's internals, which is why package.json names its exact version.
pollerModule.Poller = new Proxy(Poller, {
  construct(_, [descriptor]: [number]): object {
    // Closing a port stops its poller, which is enough. `destroy` would leave it unusable, and free nothing.
    const poller = pollers.get(descriptor) ?? Object.assign(new Poller(descriptor), { destroy(): void {} });
    pollers.set(descriptor, poller);
    return poller;
  },
});
