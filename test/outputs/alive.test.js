import { expect, test } from 'vitest';
import { route } from '../../src/outputs/http/routes.ts';

test.for([
  [true, 200],
  [false, 503],
])("/alive goes by the gateway's progress (%s), and not by its problems", ([makesProgress, status]) => {
  const gateway = { snapshot: () => ({ makesProgress, problems: makesProgress ? [{ code: 'port_missing' }] : [] }) };
  expect(route({ method: 'GET', url: '/alive' }, { gateway }).status).toBe(status);
});
