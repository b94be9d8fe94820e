import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { loadAuthority } from '../../src/credentials/authority.ts';
import { configFolder } from './config-folder.ts';

afterEach(() => void (vi.unstubAllEnvs(), vi.restoreAllMocks()));

function folderWithCa(name) {
  const folder = configFolder();
  const [key, cert] = ['key', 'cert'].map((file) => join(folder.home, file));
  const request = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '2', '-subj', `/CN=${name}`];
  execFileSync('openssl', [...request, '-keyout', key, '-out', cert], { stdio: 'ignore' });
  const pem = folder.read('cert') + folder.read('key');
  folder.write('ca/authority.pem', pem);
  return { folder, isUnchanged: () => folder.read('ca/authority.pem') === pem };
}

test("a CA that is about to expire is replaced only if it is Cooper's", async () => {
  const [own, users] = [folderWithCa('Cooper CA 0123abcd'), folderWithCa('Company CA')];
  for (const { folder } of [own, users]) await loadAuthority(folder);
  expect([own.isUnchanged(), users.isUnchanged()]).toEqual([false, true]);
  vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 3 * 86_400_000);
  await expect(loadAuthority(users.folder)).rejects.toThrow('has expired');
  expect(users.isUnchanged()).toBe(true);
});
