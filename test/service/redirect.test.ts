import { expect, test } from 'vitest';
import { readChannelHeader, sendLine } from '../../src/streams/lines.ts';
import { Service } from './harness/service.ts';

test('a redirect that cannot be set up is reported once, and the barrel goes on', async () => {
  const service = Service.forTest();
  await service.up();
  const barrel = await service.barrel();
  const ask = () => {
    const channel = barrel.connect('host');
    sendLine(channel, { to: 'redirect' });
    return readChannelHeader(channel);
  };
  expect([await ask(), await service.alerts()]).toEqual([true, []]);

  service.runtime.fail('redirectConnections', 'nft: not found');
  expect([await ask(), await ask()]).toEqual([false, false]);
  expect(await service.alerted(/nftables/)).toContain('nft: not found');
  expect([(await service.alerts()).length, barrel.hasEnded]).toEqual([1, false]);
});
