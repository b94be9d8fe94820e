/**
 * A login that the host's agent uses too. A provider that rotates refresh tokens signs out whoever has the older one, so
 * Cooper refreshes with the host's if that is newer, and gives the host the result.
 */
import { homedir } from 'node:os';
import { fingerprint } from '../text/fingerprint.ts';
import { withMember } from '../text/json-path.ts';
import { tableOf } from '../text/settings-format.ts';
import { isSameMember, type Account, type Login } from './account.ts';
import { hostPath, readHostFiles, writeHostFile } from './host-files.ts';
import { importLogin, refreshTokenOf } from './import.ts';
import { keychainAccount } from './keychain.ts';
import { findLogins, pathOf, withTokens, type Found, type LoginFiles } from './login-files.ts';
import { setTokens } from './tokens.ts';

/** Those for which Cooper knows where the tokens may go. */
const importable = ({ agent }: Account, files: LoginFiles): Found[] =>
  findLogins(agent, files).filter(({ place }) => place.issuer);

/** Where the host has a login, as the user would name it, if this account has none and they have not been asked. */
export async function hostLoginsToOffer(account: Account): Promise<string[]> {
  const { agent, stored } = account;
  if (stored.offered || stored.entries.length > 0) return [];
  const found = importable(account, await readHostFiles(agent, { keychain: false }));
  const paths = found.map(({ file }) => hostPath(agent, file).replace(`${homedir()}/`, '~/'));
  const { keychain } = agent.login;
  const inKeychain = keychain && (await keychainAccount(keychain.service)) !== undefined;
  return [...new Set(paths), ...(inKeychain ? ['the keychain'] : [])];
}

/** If the host's login cannot be read, nothing is stored, and the offer is made again. */
export async function settleHostOffer(account: Account, accepted: boolean): Promise<void> {
  const found = accepted ? importable(account, await readHostFiles(account.agent)) : [];
  for (const one of found) importLogin(account, one, true);
  account.stored.offered = true;
  account.save();
}

async function hostCopy(account: Account, login: Login): Promise<{ files: LoginFiles; found: Found } | undefined> {
  if (!login.sharedWith) return undefined;
  const files = await readHostFiles(account.agent);
  const found = importable(account, files).find((one) => isSameMember(one, login.sharedWith!));
  return found && refreshTokenOf(found) ? { files, found } : undefined;
}

/** Before a refresh. */
export async function takeFromHost(account: Account, login: Login): Promise<void> {
  const { found } = (await hostCopy(account, login)) ?? {};
  const token = found && refreshTokenOf(found);
  if (!token || fingerprint(token) === login.sharedWith!.seen) return;
  setTokens(login, { refresh_token: token });
  login.sharedWith!.seen = fingerprint(token);
}

/** After a refresh. A host that has logged out or in meanwhile is left alone. */
export async function giveToHost(account: Account, login: Login): Promise<void> {
  const current = fingerprint(login.tokens.refresh_token?.value ?? '');
  // With no rotation, the host's tokens still work.
  if (!login.sharedWith || login.sharedWith.seen === current) return;
  const copy = await hostCopy(account, login);
  if (!copy || fingerprint(refreshTokenOf(copy.found)!) !== login.sharedWith.seen) return;
  const { file, at, place } = copy.found;
  let { value } = withTokens(copy.found, ({ name, text }) =>
    /^(access|refresh|id)_token$/.test(name) ? (login.tokens[name]?.value ?? text) : text,
  );
  const lifetime = Number(login.details?.expires_in);
  if (place.expires && lifetime) value = withMember(value, pathOf(place.expires), login.refreshedAt! + lifetime * 1000);
  await writeHostFile(account.agent, file, tableOf(withMember(copy.files.get(file), at, value)));
  login.sharedWith.seen = current;
  account.save();
}
