import { program } from '../../dist/cli/program.js';
import { MANIFEST } from '../program.js';

const roff = (text) => text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replace(/^[.']/, '\\&$&');
const item = (term, text) => `.TP\n.B ${roff(term).replaceAll('"', '\\(dq')}\n${roff(text)}`;

/** From the same declarations as --help. */
export function manPage(date) {
  const commands = program.commands.flatMap((command) => [
    `.SS ${roff(`${command.name()} ${command.usage()}`)}`,
    roff(`${command.description().replace(/^./, (letter) => letter.toUpperCase())}.`),
    ...command.registeredArguments.map((argument) => item(argument.name(), argument.description)),
    ...command.options.map((option) => item(option.flags, option.description)),
  ]);
  return `${[
    `.TH TTY2MQTT 1 ${date.toISOString().slice(0, 10)} "tty2mqtt ${MANIFEST.version}"`,
    '.SH NAME\ntty2mqtt \\- serial meters, relays and power monitors on MQTT',
    '.SH SYNOPSIS\n.B tty2mqtt\n[\\fIcommand\\fR] [\\fIoptions\\fR]',
    '.SH DESCRIPTION',
    'Reads S0 pulse counters, the S0PCM, Andino boards, INA228 power monitors and sketches that print fields, publishes what they measure to MQTT, and takes commands for their relays.',
    'Begin with\n.BR "sudo tty2mqtt setup" .',
    '.SH COMMANDS',
    ...commands,
    '.SH SIGNALS',
    item('SIGHUP', 'Where there is no terminal, reads the config again.'),
    '.SH EXIT STATUS\n0 is success, 1 failure, 2 wrong usage, and 78 a bad config.',
    '.SH FILES',
    item('/etc/tty2mqtt/config.yaml', "The service's config. /usr/share/doc/tty2mqtt/examples has a commented one."),
    item('/etc/tty2mqtt/mqtt_password', "The broker's password."),
    item('/var/lib/tty2mqtt', 'The totals. Not even a purge deletes them.'),
    '.SH SEE ALSO',
    item(
      '/usr/share/doc/tty2mqtt/README.md',
      'The first page of the manual. The others are in the folder docs beside it.',
    ),
  ].join('\n')}\n`;
}
