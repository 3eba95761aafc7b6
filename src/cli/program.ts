import { existsSync } from 'node:fs';
import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import { packageFile, VERSION } from '../common/index.ts';
import { deviceTypes } from '../devices/index.ts';
import { PERIOD_KINDS } from '../metering/index.ts';
import { closest, describeAllowed, field, type NumberField, parseScalar, quote } from '../schema/index.ts';

const number = (declared: NumberField) => (text: string) => {
  const value = parseScalar(declared, text);
  if (value === undefined) throw new InvalidArgumentError(`Allowed is ${describeAllowed(declared)}.`);
  return value;
};
const port = number(field.integer('', 0, 65_535));
const seconds = number(field.number('', 0.01, 2_000_000));
const chance = number(field.number('', 0, 1));
const CONFIG = [
  '-c, --config <file>',
  'the config file (default: $TTY2MQTT_CONFIG, ./tty2mqtt.yaml, /etc/tty2mqtt/config.yaml)',
] as const;

const SERVICE_VERBS = ['start', 'stop', 'restart', 'reload'];

export const program: Command = new Command('tty2mqtt')
  .description('Serial meters, relays and power monitors on MQTT.')
  .version(VERSION)
  .exitOverride()
  .showHelpAfterError('Add --help to see the usage.')
  .addHelpText('after', () => `\nExample:\n  tty2mqtt demo${whereTheManualIs()}`)
  // An unknown word would otherwise go to the default command, which complains of the options behind it first.
  .hook('preSubcommand', ({ args: [first] }, chosen) => {
    if (first && !first.startsWith('-') && first !== chosen.name()) refuseAsCommand(first);
  })
  .on('beforeHelp', ({ error }: { error: boolean }) => {
    const [first, word] = program.args;
    if (error && first === 'help' && word) refuseAsCommand(word);
  });

function refuseAsCommand(word: string): void {
  if (SERVICE_VERBS.includes(word))
    program.error(
      `error: unknown command ${quote(word)}. To ${word} the service, run "sudo systemctl ${word} tty2mqtt".`,
    );
  const names = program.commands.map((each) => each.name());
  if (names.includes(word)) program.error(`error: the command comes first, as in "tty2mqtt ${word} --config FILE"`);
  const meant = closest(word, [...names, 'help', '--version']);
  program.error(`error: unknown command ${quote(word)}.${meant ? ` Did you mean "tty2mqtt ${meant}"?` : ''}`);
}

function whereTheManualIs(): string {
  const readme = [packageFile('README.md'), '/usr/share/doc/tty2mqtt/README.md'].find((path) => existsSync(path));
  return readme ? `\n\nThe manual begins at ${readme}` : '';
}

function command(name: string, description: string, example: string): Command {
  return program
    .command(name, { isDefault: name === 'run' })
    .description(description)
    .addHelpText('after', `\nExample:\n  tty2mqtt ${example}`);
}

// Each command is loaded when it is used, so the daemon carries neither the simulators nor the views.
command('run', 'run the gateway (the default command)', 'run --config tty2mqtt.yaml')
  .option(...CONFIG)
  .allowExcessArguments()
  .action(async (options, run: Command) => {
    if (run.args[0] !== undefined) refuseAsCommand(run.args[0]);
    await (await import('./run.ts')).run(options);
  });

command('setup', 'find the devices, ask for the meters and the broker, write the config and start the service', 'setup')
  .argument('[ports...]', 'ports to offer beside those that it finds, such as tcp://host:port')
  .option(
    '-c, --config <file>',
    "the config file to write (default: the service's for root, and otherwise ./tty2mqtt.yaml)",
  )
  .action(async (ports, options) => (await import('./setup/command.ts')).setup(ports, options));

command(
  'demo',
  'run the gateway with an embedded broker, its page, and a simulator of each device',
  'demo --duration 30',
)
  .option('--port <n>', "the broker's port; a free one is taken if it is busy", port, 1883)
  .option('--duration <s>', 'stop after this many seconds', seconds)
  .action(async (options) => (await import('./demo/command.ts')).demo(options));

command(
  'check',
  'say whether the config is fine, and print the settings in force as JSON',
  'check --config tty2mqtt.yaml',
)
  .option(...CONFIG)
  .action(async (options) => (await import('./check.ts')).check(options));

command(
  'scan',
  'list the serial ports, or probe those named and print a config',
  'scan /dev/ttyUSB0 --mqtt mqtt://homeassistant.local > tty2mqtt.yaml',
)
  .argument('[ports...]', 'serial devices, or tcp://host:port')
  .option('--mqtt <url>', 'the broker to put into the config')
  .action(async (ports, options) => (await import('./scan.ts')).scan(ports, options));

command(
  'simulate',
  'run one simulated device; while it runs, type "press 2" to press an input',
  'simulate s0 --link /tmp/s0 --flip 0.001',
)
  .addArgument(
    new Argument('<type>', 'the kind of device').choices(
      deviceTypes.filter((type) => type.simulator).map((type) => type.name),
    ),
  )
  .addOption(new Option('--link <path>', 'make a pseudo-terminal, and a link to it here').conflicts('listen'))
  .option('--listen <port>', 'listen on this loopback TCP port; 0 takes a free one', port)
  .option('--firmware <name>', 'the dialect or build; "list" names them')
  .option(
    '--waveform <shape>',
    'what a power monitor measures, such as sine or current=square:0.1:2:5; "list" explains it',
    (text, earlier?: string) => (earlier ? `${earlier},${text}` : text),
  )
  .option('--drop <chance>', 'the chance of each byte it sends to be lost, 0 to 1', chance)
  .option('--flip <chance>', 'the chance of each byte it sends to have a bit flipped, 0 to 1', chance)
  .option('--delay <ms>', 'delay what it sends by up to this much', number(field.number('', 0, 10_000)))
  .option('--chunk <bytes>', 'send in pieces of up to this size', number(field.integer('', 1, 65_536)))
  .option('--seed <n>', 'the seed of the faults and the meters', number(field.integer('', 0, 2 ** 32 - 1)), 1)
  .action(async (type, options) => (await import('./simulate.ts')).simulateDevice(type, options));

command('status', 'show what a running gateway reports; exits 1 if it is offline or has a problem', 'status --watch')
  .option(...CONFIG)
  .option('--watch', 'keep it up to date')
  .option('--json', 'print JSON')
  .action(async (options) => (await import('./status/command.ts')).status(options));

command('send', 'run a command on the gateway of this machine; exits 1 if it is refused', 'send cabinet/relay/1/set ON')
  .argument('<topic>', "the command's topic, below the base topic")
  .argument('[payload]', 'as over MQTT; only action/ping and action/read_temperature need none')
  .option(...CONFIG)
  .action(async (topic, payload, options) => (await import('./send.ts')).send(topic, payload, options));

command(
  'export',
  'print the use by period as CSV, whether the gateway runs or not',
  'export --by day --from 2026-03-01 --to 2026-03-31 > march.csv',
)
  .addOption(new Option('--by <period>', 'the period of a row').choices(PERIOD_KINDS).makeOptionMandatory())
  .option('--from <date>', 'the first day, as YYYY-MM-DD (default: where the record begins)')
  .option('--to <date>', 'the last day (default: where it ends)')
  .option('--device <key>', 'only this device')
  .option('--counter <id>', "only this counter, by its number or its name; a monitor's are energy and energy_reverse")
  .addOption(new Option('--separator <character>', '";" also gives decimal commas').choices([',', ';']).default(','))
  .option(...CONFIG)
  .action(async (options) => (await import('./export.ts')).exportRecord(options));

command(
  'record',
  "save a power monitor's raw samples from the running gateway",
  'record bench --out capture.html --duration 10',
)
  .argument('<device>', "the device's key in the config")
  .requiredOption('--out <file>', 'a file that ends in .json, .csv or .html')
  .option('--duration <s>', 'stop after this many seconds (default: at Ctrl-C)', seconds)
  .option('--force', 'overwrite the file')
  .option(...CONFIG)
  .action(async (device, options) => (await import('./record/command.ts')).record(device, options));

command(
  'install-service',
  'set the gateway up as a systemd service; needs root, and can be run again',
  'install-service --config tty2mqtt.yaml',
)
  .option('-c, --config <file>', 'copy this config to /etc/tty2mqtt (default: ./tty2mqtt.yaml, if none is there yet)')
  .option('--root <folder>', 'install below this folder, as into an image, and start nothing')
  .action(async (options) => (await import('./install-service/index.ts')).installService(options));
