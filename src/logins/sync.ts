/** Compares an account with the login files of a barrel's state folder, in each direction. */
import { isDeepStrictEqual } from 'node:util';
import type { Agent } from '../agents/agent.ts';
import type { Member } from '../agents/logins/login.ts';
import { HANDLE_START, type LoginEdit } from '../protocol/login.ts';
import { fingerprint } from '../text/fingerprint.ts';
import { memberAt } from '../text/json-path.ts';
import { isSameMember, type Account, type Login } from './account.ts';
import { importLogin, isTheUsers, realTokens, refreshTokenOf, type KnownCredentials } from './import.ts';
import { findLogins, handlesOf, keyOfLogin, valueOf, type Found, type LoginFiles } from './login-files.ts';

/** An agent fills in the account's details after it has the tokens. */
const SETTLING_MS = 10 * 60_000;

export interface StateFolder {
  /** Names the folder, so that a copy of its receipt elsewhere means nothing. */
  source: string;
  files: LoginFiles;
  user: NonNullable<Login['madeBy']>;
}

/** Lists the entries that the folder was given. One that has gone since, the agent has logged out of. */
export const receiptOf = ({ state, login }: Agent): string =>
  `${state.find((folder) => login.files[0]!.startsWith(`${folder}/`))}/.cooper-logins.json`;

const receiptLine = ({ source }: StateFolder, key: string): string => fingerprint(`${source} ${key}`);

function wasGiven({ agent }: Account, folder: StateFolder, key: string): boolean {
  const given = folder.files.get(receiptOf(agent))?.given;
  return Array.isArray(given) && given.includes(receiptLine(folder, key));
}

function isOutdated({ stored }: Account, found: Found): boolean {
  const token = refreshTokenOf(found);
  return token !== undefined && stored.imported.includes(fingerprint(token));
}

/** A barrel can write anything. Only a login that was made there, or a token known to be the user's, is taken. */
function isNews(account: Account, credentials: KnownCredentials, folder: StateFolder, found: Found): boolean {
  const usable = account.usableBy(folder.user);
  const logins = handlesOf(found).map((handle) => account.withHandle(handle)!);
  if (!logins.every((login) => usable.includes(login))) return false;
  if (realTokens(found).length > 0)
    return !!found.place.issuer && !isOutdated(account, found) && isTheUsers(credentials, account.agent.name, found);
  return logins.some(
    ({ madeBy, saved, createdAt }) =>
      madeBy?.workspace === folder.user.workspace && (!saved || Date.now() - createdAt < SETTLING_MS),
  );
}

/** Brings the logins and logouts that were made in the folder into the account. */
export function collect(account: Account, credentials: KnownCredentials, folder: StateFolder): void {
  const all = findLogins(account.agent, folder.files);
  for (const entry of account.stored.entries) {
    const isGone = folder.files.has(entry.file) && !all.some((found) => isSameMember(found, entry));
    if (isGone && wasGiven(account, folder, entry.key)) account.removeEntry(entry);
  }
  for (const found of all.filter((one) => isNews(account, credentials, folder, one))) importLogin(account, found);
}

/** An edit of one of the agent's `folders` is one of each file that it stands for. */
function inFiles({ login }: Agent, edit: LoginEdit): LoginEdit[] {
  const endings = login.folders?.[edit.file];
  if (!endings) return [{ ...edit, keyedBy: login.lists?.[edit.file] }];
  return Object.entries(endings).map(([member, ending]) => ({
    file: `${edit.file}/${edit.at[0]}${ending}`,
    at: [],
    value: memberAt(edit.value, [member]),
  }));
}

/** The logins that the folder will hold with their real tokens, since Cooper does not know whose they are or where they go. */
export function heldTokens(account: Account, credentials: KnownCredentials, folder: StateFolder): Member[] {
  const isReal = (value: unknown): boolean => !JSON.stringify(value).includes(HANDLE_START);
  const inFolder = findLogins(account.agent, folder.files).filter((found) => {
    if (!isReal(found.value) || wasGiven(account, folder, keyOfLogin(found)) || isOutdated(account, found))
      return false;
    return !(found.place.issuer && isTheUsers(credentials, account.agent.name, found));
  });
  return [...inFolder, ...account.stored.entries.filter(({ value }) => isReal(value))];
}

/** What makes the folder agree with the account. A key that the user typed there, and Cooper does not know, stays. */
export function editsFor(account: Account, credentials: KnownCredentials, folder: StateFolder): LoginEdit[] {
  const { agent, stored } = account;
  const all = findLogins(agent, folder.files);
  const usable = account.usableBy(folder.user);
  const isStale = (found: Found): boolean => {
    const key = keyOfLogin(found);
    if (stored.entries.some((entry) => entry.key === key)) return false;
    if (wasGiven(account, folder, key) || isOutdated(account, found)) return true;
    if (realTokens(found).length > 0) return !!found.place.issuer && isTheUsers(credentials, agent.name, found);
    return handlesOf(found).some((handle) => !usable.includes(account.withHandle(handle)!));
  };
  const stale = all.filter(isStale);
  const kept = all.filter((found) => !stale.includes(found));
  const missing = stored.entries.filter((entry) => !kept.some((found) => isSameMember(found, entry)));
  const held = stored.entries.filter(
    (entry) => missing.includes(entry) || kept.some((one) => keyOfLogin(one) === entry.key),
  );
  const profiles = held.flatMap((entry) =>
    entry.profile.filter(
      (part) => missing.includes(entry) || stale.length > 0 || valueOf(folder.files, part) === undefined,
    ),
  );
  const edits: LoginEdit[] = [
    ...stale.flatMap((found) => [found, ...found.profile]).map(({ file, at }) => ({ file, at })),
    ...[...missing, ...profiles].map(({ file, at, value }) => ({ file, at, value })),
  ];
  const receipt = { file: receiptOf(agent), at: [] };
  const given = held.filter(({ file }) => folder.files.has(file)).map(({ key }) => receiptLine(folder, key));
  if (edits.length === 0 && isDeepStrictEqual(folder.files.get(receipt.file)?.given ?? [], given)) return [];
  // There is no receipt while the files change, so that a half-done change never looks like a logout.
  return [receipt, ...edits.flatMap((edit) => inFiles(agent, edit)), { ...receipt, value: { given } }];
}
