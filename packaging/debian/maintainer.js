const PROJECT = 'The tty2mqtt project';

/** As Debian's tools read them: DEBEMAIL is an address or `Name <address>`, and DEBFULLNAME overrules that name. */
export function maintainerFrom({ DEBEMAIL: email = '', DEBFULLNAME: fullName = '' }) {
  const [, nameInEmail = '', address = email.trim()] = /^(.*)<(.*)>\s*$/.exec(email) ?? [];
  const name = fullName.trim() || nameInEmail.trim() || PROJECT;
  if (email.trim() && !/^[^\s<>@]+@[^\s<>@]+$/.test(address))
    throw new Error(`DEBEMAIL must be an address, or a name with the address in <>, but is ${JSON.stringify(email)}.`);
  if (/[<>\r\n]/.test(name))
    throw new Error(`The maintainer's name must be one line without < and >, but is ${JSON.stringify(name)}.`);
  return { name, address: address || undefined };
}
