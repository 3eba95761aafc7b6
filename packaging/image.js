// Gathers what the container image holds, for the Dockerfile.
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { copyProgram, ROOT } from './program.js';

const [folder] = process.argv.slice(2);
copyProgram(folder, /linux-.*glibc/);
// The pseudo-terminals of "demo" and "simulate". 32-bit ARM has none.
const terminals = 'node_modules/@lydell';
if (existsSync(join(ROOT, terminals))) cpSync(join(ROOT, terminals), join(folder, terminals), { recursive: true });
