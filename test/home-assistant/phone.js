import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { until } from '../support/processes.js';

/** Registers with Home Assistant as its phone app does, and takes the push messages on loopback. */
export async function addPhone(world, home) {
  const notifications = [];
  const server = createServer(async (request, response) => {
    notifications.push(await json(request));
    response.writeHead(201, { 'content-type': 'application/json' }).end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  world.onEnd(() => server.close());
  await home.rest('mobile_app/registrations', {
    app_id: 'test',
    app_name: 'Test',
    app_version: '1',
    os_name: 'Test',
    os_version: '1',
    supports_encryption: false,
    device_id: 'phone',
    device_name: 'Phone',
    manufacturer: 'Test',
    model: 'Test',
    app_data: { push_token: 'token', push_url: `http://127.0.0.1:${server.address().port}/` },
  });
  const { id } = await until(async () =>
    (await home.ask('config/device_registry/list')).find(({ name }) => name === 'Phone'),
  );
  return { id, notifications };
}
