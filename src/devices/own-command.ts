/** A command that the gateway sends itself, as `on_press` and `on_leak` give it. */
export interface OwnCommand {
  device: string;
  /** Such as `relay/1/set`. */
  command: string;
  payload: string;
}

/** The text has the words of `tty2mqtt send`. People copy it from a shell, with that name and the payload's quotes. */
export function readOwnCommand(text: string): OwnCommand {
  const [, device = '', command = '', payload = ''] =
    /^(?:(?:sudo\s+)?tty2mqtt\s+send\s+)?([^\s/]*)\/?(\S*)\s*(.*)$/s.exec(text) ?? [];
  return { device, command, payload: payload.replace(/^'(.*)'$/s, '$1') };
}
