import { expect, test } from 'vitest';
import { readChannelHeader, sendLine } from '../../src/streams/lines.ts';
import { Service } from './harness/service.ts';

function ask(barrel) {
  const channel = barrel.connect('host');
  sendLine(channel, { to: 'redirect' });
  return readChannelHeader(channel);
}

test('a redirect is set up once, however often the barrel asks', async () => {
  const service = Service.forTest();
  await service.up();
  const barrel = await service.barrel();
  expect(await ask(barrel)).toBe(true);
  service.runtime.fail('redirectConnections', 'nft: not found');
  expect([await ask(barrel), await service.alerts()]).toEqual([true, []]);
});

test('a redirect that cannot be set up is reported once, and the barrel goes on', async () => {
  const service = Service.forTest();
  await service.up();
  service.runtime.fail('redirectConnections', 'nft: not found');
  const barrel = await service.barrel();
  expect([await ask(barrel), await ask(barrel)]).toEqual([false, false]);
  expect(await service.alerted(/nftables/)).toContain('nft: not found');
  expect([(await service.alerts()).length, barrel.hasEnded]).toEqual([1, false]);
});
