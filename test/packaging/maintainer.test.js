import { expect, test } from 'vitest';
import { maintainerFrom } from '../../packaging/debian/maintainer.js';

test.for([
  [{}, 'The tty2mqtt project', undefined],
  [{ DEBEMAIL: 'builds@example.org' }, 'The tty2mqtt project', 'builds@example.org'],
  [{ DEBEMAIL: 'Nightly Builds <builds@example.org>' }, 'Nightly Builds', 'builds@example.org'],
  [{ DEBEMAIL: 'Nightly Builds <builds@example.org>', DEBFULLNAME: 'Büro' }, 'Büro', 'builds@example.org'],
])("the package's maintainer with %j", ([env, name, address]) => {
  expect(maintainerFrom(env)).toEqual({ name, address });
});

test.for([
  [{ DEBEMAIL: 'builds' }, /DEBEMAIL must be an address/],
  [{ DEBEMAIL: 'builds@example.org', DEBFULLNAME: 'Two\nLines' }, /must be one line/],
])('no package is built with %j', ([env, message]) => {
  expect(() => maintainerFrom(env)).toThrow(message);
});
