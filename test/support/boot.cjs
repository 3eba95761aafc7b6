// Given to node --require, this acts out a boot of the machine. $BOOT_AT is the time that its clock then shows.
const fs = require('node:fs');
const { randomUUID } = require('node:crypto');

const bootId = randomUUID();
const trueNow = Date.now;
const shiftMs = Date.parse(process.env.BOOT_AT) - trueNow();
const { readFileSync, existsSync } = fs;
fs.readFileSync = (path, ...rest) => (String(path).endsWith('/boot_id') ? bootId : readFileSync(path, ...rest));
fs.existsSync = (path) => !String(path).includes('timesync') && existsSync(path);
require('node:os').uptime = () => 20 + process.uptime();
const childProcess = require('node:child_process');
const { execFile } = childProcess;
childProcess.execFile = (file, ...rest) => execFile(file === 'timedatectl' ? 'false' : file, ...rest);
require('node:module').syncBuiltinESMExports();

globalThis.Date = class extends Date {
  constructor(...args) {
    super(...(args.length > 0 ? args : [Date.now()]));
  }

  static now() {
    return trueNow() + shiftMs;
  }
};
