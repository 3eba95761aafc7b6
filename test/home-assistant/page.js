import { openPage } from '../support/browser.js';

/** The page of the entity's device, in a browser that is logged in. */
export async function openDevicePage(world, home, entityId) {
  const client = `${home.url}/`;
  for (const step of ['core_config', 'analytics']) await home.rest(`onboarding/${step}`, {});
  await home.rest('onboarding/integration', { client_id: client, redirect_uri: client });
  const { device_id: deviceId } = (await home.entities()).find(({ entity_id: id }) => id === entityId);
  const page = await openPage(world, { width: 860, height: 700 });
  const tokens = { ...home.tokens, hassUrl: home.url, clientId: client, expires: Date.now() + 1e6 };
  await page.addInitScript((text) => {
    localStorage.setItem('hassTokens', text);
    localStorage.setItem('dockedSidebar', '"always_hidden"');
  }, JSON.stringify(tokens));
  await page.goto(`${home.url}/config/devices/device/${deviceId}`);
  return page;
}

/** The picture in the manual. SCREENSHOT=docs/home-assistant.png takes it anew. */
export async function takeScreenshot(world, home, entityId, path) {
  const page = await openDevicePage(world, home, entityId);
  await page.getByText('Heat pump power').first().waitFor();
  await page.waitForLoadState('networkidle');
  await page.screenshot({ path });
}
