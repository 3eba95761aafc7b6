import { setFlagsFromString } from 'node:v8';

// The flags are set here, so that they hold however the command is started.

// Loading the modules makes V8 grow its young generation by 10 MiB, and it lets 8 MiB of garbage gather in the old one.
// A process with so little garbage needs neither.
setFlagsFromString('--semi-space-growth-factor=1 --optimize-for-size');

const nodeMajor: number = Number.parseInt(process.versions.node, 10);
// From Node 24 a lighter compiler is there, whose code is as fast for this work. The heavy one costs 7 MiB.
if (nodeMajor >= 24 && /64/.test(process.arch)) setFlagsFromString('--no-turbofan');
// Node 22 is larger than 20, and has only the heavy one. That needs 3 MiB less without inlining, and 2 MiB less if it
// leaves the longest functions alone, for a seventh more CPU. The baseline compiler's code would take 1.5 MiB.
else if (nodeMajor >= 22) setFlagsFromString('--no-turbo-inlining --max-optimized-bytecode-size=600 --no-sparkplug');
