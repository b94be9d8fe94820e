import { rmSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { actorOf } from '../../src/control/wire.ts';
import { createCooperStore } from '../../src/store/store.ts';
import { relayToCompanyProxy } from '../../src/supervisor/host/company-proxy.ts';
import { Exposures } from '../../src/supervisor/host/exposures.ts';
import { relayToLocalModel } from '../../src/supervisor/host/local-models.ts';
import { loginPresenter } from '../../src/supervisor/host/login-callbacks.ts';
import { reservePorts } from '../../src/supervisor/host/loopback.ts';
import { deviceName, Devices, MAX_DEVICES, PAIRING_MS } from '../../src/supervisor/remote/devices.ts';
import { rateLimit } from '../../src/supervisor/remote/rate-limit.ts';
import { RemoteFile } from '../../src/supervisor/remote/remote-file.ts';
import { denialsFor, loopbackPorts, planSite } from '../../src/supervisor/remote/site.ts';
import { scratchFolder } from '../harness/lab.ts';
import { accepts, freePort, listen } from '../harness/ports.ts';

const audit = { event() {} };
const WHERE = { origin: 'https://laptop.test', port: 1 };

function fakeClock() {
  vi.useFakeTimers({ toFake: ['Date', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
}

describe('the site', () => {
  test('is loopback with no TLS, until an address is given', () => {
    expect(planSite({ url: 'Laptop.example.ts.net' })).toMatchObject({
      addresses: ['127.0.0.1', '::1'],
      usesTls: false,
      url: 'https://laptop.example.ts.net',
      listening: 'http://localhost:14747',
    });
    fc.assert(
      fc.property(fc.oneof(fc.ipV4(), fc.ipV6()), (address) => {
        const { usesTls, origins } = planSite({ address, url: 'https://laptop.test' });
        return usesTls && origins.every((origin) => origin.startsWith('https://'));
      }),
      { seed: 26 },
    );
  });

  test.each([
    [{ url: 'http://laptop.test' }, /Give an https/],
    [{ url: 'https://laptop.test/cooper' }, /no path/],
    [{ url: 'https://user:pass@laptop.test' }, /is not a URL/],
    [{ url: 'ftp://laptop.test' }, /is not a URL/],
    [{ url: '' }, /is not a URL/],
    [{ address: 'laptop.test' }, /is not an IP address/],
    [{ address: '192.0.2.1:8443' }, /is not an IP address/],
    [{ address: '' }, /is not an IP address/],
    [{ address: '0.0.0.0' }, /--url/],
    [{ address: '[::]' }, /--url/],
  ])('refuses %j', (settings, message) => expect(() => planSite(settings)).toThrow(message));

  test('is denied to barrels at each of its names, on its own port alone', () => {
    expect(denialsFor(planSite({ address: '2001:DB8::1', port: 8443, url: 'laptop.test' }))).toMatchObject([
      { action: 'deny', host: 'laptop.test', ports: [443] },
      { action: 'deny', host: '2001:db8::1', ports: [8443] },
    ]);
    expect(denialsFor(planSite({}))).toEqual([]);
  });

  test("keeps a local tunnel's port too", () =>
    expect(['http://localhost:9000', 'https://laptop.test:9000'].map(loopbackPorts)).toEqual([[9000], []]));
});

describe('devices', () => {
  function newDevices() {
    const home = scratchFolder('remote');
    onTestFinished(() => rmSync(home, { recursive: true }));
    const file = new RemoteFile({ home });
    return { file, devices: new Devices(file, audit) };
  }

  test('a link lapses by the clock, even if no timer ran', () => {
    fakeClock();
    const { devices } = newDevices();
    const pairAfter = (ms) => {
      const { code } = devices.offer();
      vi.advanceTimersByTime(ms);
      return devices.pair(code, 'phone', WHERE);
    };
    expect(pairAfter(PAIRING_MS)).toBeUndefined();
    expect(pairAfter(PAIRING_MS - 1)).toBeDefined();
  });

  test('a revoked token stops working even if that cannot be stored', () => {
    const { file, devices } = newDevices();
    const token = devices.pair(devices.offer().code, 'phone', WHERE);
    expect(devices.recognise(token, WHERE.origin)).toMatchObject({ name: 'phone' });
    vi.spyOn(file, 'update').mockImplementation(() => expect.fail('disk full'));
    expect(() => devices.revoke('phone', 'cli')).toThrow('disk full');
    expect(devices.recognise(token, WHERE.origin)).toBeUndefined();
  });

  test('their number is limited', () => {
    const { devices } = newDevices();
    for (let count = 0; count < MAX_DEVICES; count++) devices.pair(devices.offer().code, 'phone', WHERE);
    expect(() => devices.offer()).toThrow(/Revoke one/);
  });

  test('any name becomes one of its own, which the API takes as an actor', () => {
    fc.assert(
      fc.property(fc.string({ unit: 'binary' }), (wanted) => {
        const first = deviceName(wanted, []);
        const second = deviceName(wanted, [first]);
        expect(second).not.toBe(first);
        expect(first).toMatch(/^[a-z0-9]/);
        expect(actorOf(`device:${second}`)).toBe(`device:${second}`);
      }),
      { seed: 26 },
    );
    expect(deviceName('Zoë’s iPhone', [])).toBe('zoes-iphone');
  });
});

test('a rate limit passes a burst, and then its rate', () => {
  fakeClock();
  const mayPass = rateLimit(3, 2);
  const passed = () => Array.from({ length: 9 }, mayPass).filter(Boolean).length;
  expect(passed()).toBe(3);
  vi.advanceTimersByTime(1000);
  expect(passed()).toBe(2);
  vi.advanceTimersByTime(60_000);
  expect(passed()).toBe(3);
});

describe("G26: the page's port", () => {
  const localModel = (channel, port) =>
    relayToLocalModel(channel, { record: { provider: { routes: [{ host: 'localhost', port }] } } }, port);
  const companyProxy = (channel, port) => relayToCompanyProxy(channel, `http://localhost:${port}`);

  test.each([
    ['a local model', localModel],
    ['a company proxy', companyProxy],
  ])('is not reached as %s', async (_name, relay) => {
    const page = await listen(() => {});
    onTestFinished(() => (reservePorts({ kept: [] }), page.stop()));
    const newChannel = () => new PassThrough().on('error', () => {});
    reservePorts({ served: page.port, kept: [] });
    const refused = newChannel();
    relay(refused, page.port);
    await new Promise((resolve) => refused.on('close', resolve));
    expect(page.sockets.size).toBe(0);

    reservePorts({ kept: [] });
    relay(newChannel(), page.port);
    await expect.poll(() => page.sockets.size, { timeout: 20_000 }).toBe(1);
  });

  test("is not given to a login's callback", async () => {
    const port = await freePort();
    const store = createCooperStore(configSchema.parse({}));
    store.getState().addBarrel({ name: 'barrel' });
    const exposures = new Exposures(store, audit, { dial() {} }, () => {});
    onTestFinished(() => (reservePorts({ kept: [] }), exposures.closeFor('barrel')));
    const url = `https://claude.ai/oauth?redirect_uri=http://localhost:${port}/callback`;
    const logIn = () => loginPresenter(store, exposures)({ name: 'barrel', tool: 'claude' }, url);
    reservePorts({ kept: [port] });
    await logIn();
    expect(await accepts(port)).toBe(false);

    reservePorts({ kept: [] });
    await logIn();
    expect(await accepts(port)).toBe(true);
  });
});
