/** The phone's page in Chromium. */
import { once } from 'node:events';
import http from 'node:http';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CHROMIUM, launchBrowser, Phone } from '../harness/phone.ts';
import { freePort } from '../harness/ports.ts';
import { request } from './harness/client.ts';
import { startInternet } from './harness/internet.ts';
import { eventually, Service } from './harness/service.ts';

const API = 'https://api.example.test';

describe.skipIf(!CHROMIUM)(`the phone's page${CHROMIUM ? '' : ' (skipped: it needs Chromium)'}`, () => {
  let service, internet, barrel, browser, site, phone, page;

  beforeAll(async () => {
    service = new Service();
    internet = await startInternet(join(service.root, 'authority'));
    service.configure({ ...internet.config, monitor_timeout_secs: 600 });
    service.shell('git init -q -b main && echo one > notes.txt && git add . && git commit -qm one');
    [browser] = await Promise.all([launchBrowser(), service.up()]);
    barrel = await service.barrel();
    site = await service.ask('remote-start', { settings: { port: await freePort() } });
    phone = await Phone.pair(site.link, { browser, name: "Ann's phone" });
    ({ page } = phone);
  });
  afterEach(() => {
    expect(phone.errors).toEqual([]);
    internet.requests.length = 0;
  });
  afterAll(() => Promise.all([browser?.close(), service.close(), internet?.close()]));

  const waiting = async () => (await service.ask('pending')).map(({ url }) => url);
  const deny = async (url) => service.ask('decide', { id: (await service.held(url)).id, allow: false });

  /** Presses at `point` in the instant that a button with `text` is there. The result gives what the page then says. */
  async function pressOnArrival(text, point) {
    const press = ({ text, x, y }) => {
      const said = new Promise((resolve) => {
        const observer = new MutationObserver(() => {
          const button = document.elementFromPoint(x, y).closest('button:enabled');
          if (!button?.textContent.includes(text)) return;
          observer.disconnect();
          document.querySelector('.toast')?.remove();
          button.click();
          resolve(document.querySelector('.toast')?.textContent);
        });
        observer.observe(document.body, { subtree: true, childList: true, attributes: true });
      });
      return { said };
    };
    const handle = await page.evaluateHandle(press, { text, ...point });
    return () => handle.evaluate(({ said }) => said);
  }

  test('shows a request whole and as text, pauses it meanwhile, and allows it as the device', async () => {
    expect(page.url()).toBe(`${site.url}/`);
    await phone.screenshot('empty');
    const url = `${API}/upload?to=%3Cb%3E&long=${'x'.repeat(500)}-end`;
    const body = '{"note": "<img src=x onerror=alert(1)><script>alert(2)</script>",\n"file": "a\u202etxt.exe\u200b"}';
    const headers = { 'x-note': '<a href="https://docs.example.test">here</a>' };
    const response = request(barrel, url, { method: 'POST', body, headers });
    await phone.sees(/\d:\d\d/);
    await phone.screenshot('list');
    await phone.openRow('/upload');
    await phone.sees(/Paused while you read/);
    await phone.screenshot('request');
    const text = await phone.text();
    const { riskFlags } = await service.held(url);
    for (const part of [`POST ${url}`, `x-note: ${headers['x-note']}`, riskFlags[0].text]) expect(text).toContain(part);
    expect(text).toContain('<img src=x onerror=alert(1)><script>alert(2)</script>');
    expect(text).toContain('a\\u{202e}txt.exe\\u{200b}');
    expect(await page.locator('body :is(img, script, a, b)').count()).toBe(0);
    expect(await page.locator('main').evaluate((main) => main.scrollWidth - main.clientWidth)).toBe(0);
    expect(internet.requests).toEqual([]);

    await phone.tap('Allow');
    expect(await response).toMatchObject({ status: 200 });
    expect(await service.logged(url)).toMatchObject({ decision: 'allowed', by: 'device:anns-phone' });
    await phone.sees('No request is waiting');
  });

  test('shows a push as Monitor does, and denies it', async () => {
    const command = `${'1'.repeat(40)} ${'0'.repeat(40)} refs/heads/main\0report-status\n`;
    const body = `${(command.length + 4).toString(16).padStart(4, '0')}${command}0000`;
    const headers = { 'content-type': 'application/x-git-receive-pack-request' };
    const response = request(barrel, `${API}/ann/app.git/git-receive-pack`, { method: 'POST', body, headers });
    await phone.openRow('PUSH');
    await phone.sees('delete refs/heads/main');
    await phone.screenshot('push');
    await phone.tap('Deny');
    expect(await response).toMatchObject({ status: 403, reason: 'denied' });
  });

  test('C51: grants a request whose client gave up, and ends the grant', async () => {
    const client = new AbortController();
    const response = request(barrel, `${API}/first`, { signal: client.signal }).catch(String);
    await service.held(`${API}/first`);
    client.abort();
    await response;
    await phone.sees('Missed');
    await phone.screenshot('missed-list');
    await phone.openRow('/first');
    await phone.sees('A grant lets its retry pass');
    await phone.screenshot('missed');
    expect(await phone.button('Allow').isDisabled()).toBe(true);
    await phone.tap(/^Grant for/);
    await phone.sees('Grants');
    expect(await request(barrel, `${API}/second`)).toMatchObject({ status: 200 });
    await phone.screenshot('grant');
    await phone.tap('End');
    await eventually(async () => (await service.ask('status')).grants.length === 0, 'the end of the grant');
  });

  test('G11: a tap acts on nothing that moved or appeared under the finger', async () => {
    const responses = [request(barrel, `${API}/above`)];
    await service.held(`${API}/above`);
    responses.push(request(barrel, `${API}/below`));
    const [above, below] = ['/above', '/below'].map((hasText) => page.locator('button.card', { hasText }));
    await below.tap({ trial: true });

    // The finger is on its way to the first row, and the second takes its place.
    const { x, y } = await above.boundingBox();
    const slid = await pressOnArrival('/below', { x: x + 30, y: y + 30 });
    await deny(`${API}/above`);
    expect(await slid()).toMatch(/nothing was done/);
    expect(await phone.button('Allow').count()).toBe(0);

    // The second half of a double tap lands on Allow in the moment that it is enabled.
    const doubled = await pressOnArrival('Allow', { x: 300, y: 725 });
    await phone.openRow('/below');
    expect(await doubled()).toMatch(/nothing was done/);

    // A press during which the page changed stays void, however long it lasts.
    const allow = phone.button('Allow');
    await allow.tap({ trial: true });
    await allow.hover();
    await page.mouse.down();
    await page.evaluate(() => document.dispatchEvent(new Event('visibilitychange')));
    await page.locator('footer .primary:enabled:not([aria-disabled])').waitFor();
    await page.mouse.up();
    expect(await waiting()).toEqual([`${API}/below`]);

    // The open request goes and another comes. The buttons do not pass to it.
    await deny(`${API}/below`);
    responses.push(request(barrel, `${API}/next`));
    await service.held(`${API}/next`);
    await phone.sees('No longer waiting');
    await allow.tap({ force: true });
    expect(await phone.text()).not.toContain('/next');
    expect(await waiting()).toEqual([`${API}/next`]);

    await phone.tap('Back');
    await phone.decide('/next');
    expect((await Promise.all(responses)).map(({ status }) => status)).toEqual([403, 403, 200]);
    expect(internet.requests).toEqual([`GET ${API}/next`]);
  });

  test('G26: a page on another port or name cannot use, read or frame it, even in the paired browser', async () => {
    const neighbour = http.createServer((_request, response) => response.end('<!doctype html><body>'));
    await once(neighbour.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => (neighbour.closeAllConnections(), void neighbour.close()));
    const response = request(barrel, `${API}/secret`);
    const { id } = await service.held(`${API}/secret`);
    const token = await page.evaluate(() => localStorage.getItem('cooper-token'));
    // It is even given the token, so that only its origin is against it.
    const approve = (from, base) =>
      from.evaluate(
        async ({ url, token, id }) => {
          const body = JSON.stringify({ type: 'decide', id, verdict: 'allow' });
          const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
          await fetch(url, { method: 'POST', mode: 'no-cors', credentials: 'include', body }).catch(String);
          return fetch(url, { method: 'POST', headers, body }).then(({ status }) => status, String);
        },
        { url: `${base}/api`, token, id },
      );

    const other = await phone.context.newPage();
    await other.goto(`http://localhost:${neighbour.address().port}/`);
    expect(await other.evaluate(() => [localStorage.length, document.cookie])).toEqual([0, '']);
    expect(await approve(other, site.url)).toMatch(/Failed to fetch/);
    await other.setContent(`<iframe src="${site.url}/"></iframe><iframe src="/control"></iframe>`);
    const frames = other.frames().map((frame) => new URL(frame.url()).protocol);
    expect(frames.slice(1)).toEqual(['chrome-error:', 'http:']);
    const rebound = `http://rebound.test:${new URL(site.url).port}`;
    expect((await other.goto(rebound)).status()).toBe(421);
    await other.close();
    expect(await waiting()).toEqual([`${API}/secret`]);

    expect(await approve(page, site.url)).toBe(200);
    expect(await response).toMatchObject({ status: 200 });
  });

  test('G26: its policy stops markup, inline scripts and requests elsewhere', async () => {
    const outcome = await page.evaluate(async () => {
      const attempt = async (work) => work().then(() => 'ran', String);
      return [
        await attempt(async () => (document.createElement('div').innerHTML = '<b>')),
        await attempt(async () => (document.createElement('script').text = 'alert(1)')),
        await attempt(() => fetch(location.href.replace('localhost', '127.0.0.1'), { mode: 'no-cors' })),
        await attempt(() => fetch(location.href)),
      ];
    });
    expect(outcome).toEqual(
      [/TrustedHTML/, /TrustedScript/, /Failed to fetch/, /ran/].map((one) => expect.stringMatching(one)),
    );
    await eventually(() => phone.errors.some((text) => text.includes('connect-src')), 'a report of the policy');
    phone.errors.length = 0;
  });

  test("shows a task's diff as text, and stops its barrel", async () => {
    const task = await service.barrel({ task: 'fix-login' });
    const clone = task.spec.mounts.find(({ target }) => target === service.workspace).source;
    service.shell(`cd '${clone}' && printf 'two <i>\\033[2J\\r+hidden\\n' > notes.txt`);
    await phone.tap(/^Agents/);
    await phone.sees('1 file');
    await phone.screenshot('agents');
    await phone.openRow('fix-login');
    await phone.tap('Diff');
    await phone.sees('+two <i>\\x1b[2J\\r+hidden');
    await phone.screenshot('diff');
    await phone.tap('Stop');
    await phone.screenshot('confirm');
    await phone.confirm('Stop');
    await phone.sees('Not running');
    expect(task.hasEnded).toBe(true);
    expect(await service.logged('the barrel')).toMatchObject({ barrel: task.spec.name, by: 'device:anns-phone' });
    await phone.tap(/^Requests/);
  });

  test('locks and unlocks', async () => {
    await phone.tap('Lock');
    await phone.confirm('Lock');
    await phone.sees('Locked: every request is denied');
    expect(await service.logged('all traffic')).toMatchObject({ reason: 'locked', by: 'device:anns-phone' });
    await phone.tap('Unlock');
    await phone.confirm('Unlock');
    await eventually(async () => !(await service.ask('status')).locked, 'the unlock');
  });

  test('catches up after the network or the supervisor was away, and shows nothing once revoked', async () => {
    await phone.context.setOffline(true);
    await phone.sees('Reconnecting');
    const response = request(barrel, `${API}/while-asleep`).catch(String);
    await service.held(`${API}/while-asleep`);
    await phone.context.setOffline(false);
    await phone.sees('/while-asleep');

    await service.crash();
    await response;
    await phone.sees('Reconnecting');
    await service.up();
    await phone.sees('No request is waiting');

    await service.ask('remote-revoke', { device: 'anns-phone' });
    await phone.sees('This device is not paired');
    await phone.screenshot('unpaired');
    expect(await page.evaluate(() => localStorage.length)).toBe(0);

    await page.goto((await service.ask('remote-start', { settings: {} })).link);
    await phone.sees('Pair this device with Cooper');
    await phone.screenshot('pairing');
    await phone.tap('Pair');
    await phone.sees('No request is waiting');
  });
});
