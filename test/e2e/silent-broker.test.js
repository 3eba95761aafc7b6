import { expect } from 'vitest';
import { quick, test, until } from '../support/e2e.js';
import { stallingProxy } from '../support/proxy.js';

test('a guarded relay drops while the connection to a silent broker still stands', async ({ world }) => {
  const cabinet = await world.device('andino-x2');
  const link = await stallingProxy(world, (await world.broker()).port);
  const mqtt = await world.listener();
  const devices = { cabinet: quick(cabinet, { relays: { 1: { off_after_broker_lost_s: 3 } } }) };
  const gateway = world.gateway({ mqtt: { url: `mqtt://127.0.0.1:${link.port}` }, devices });
  await mqtt.sees('cabinet/availability', 'online');
  expect((await mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
  link.stall();
  await until(() => !cabinet.board.relays[0]);
  await gateway.says(/so relay 1 is switched off.*has stopped reading/s);
});
