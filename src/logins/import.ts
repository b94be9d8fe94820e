/** Takes real tokens out of an agent's files, into an account. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Agent } from '../agents/agent.ts';
import { canonical, type Installation } from '../config/installation.ts';
import type { Credentials } from '../credentials/credentials.ts';
import { writeAtomically } from '../files/atomic.ts';
import { readText } from '../files/text.ts';
import { readPlaceholder } from '../protocol/login.ts';
import { fingerprint } from '../text/fingerprint.ts';
import { memberAt } from '../text/json-path.ts';
import type { Table } from '../text/settings-format.ts';
import { isSameMember, type Account, type Login } from './account.ts';
import { readFormerVolumes, type VolumeReader } from './former-volumes.ts';
import { readHostFiles } from './host-files.ts';
import {
  entryOf,
  filesOf,
  findLogins,
  parseLoginFile,
  pathOf,
  withTokens,
  type Found,
  type LoginFiles,
} from './login-files.ts';
import { newLogin, placeholderOf } from './tokens.ts';

const REMEMBERED_IMPORTS = 200;

export type KnownCredentials = Pick<Credentials, 'isSignedIn' | 'isKnown' | 'remember'>;

export const realTokens = ({ tokens }: Found): Found['tokens'] => tokens.filter(({ text }) => !readPlaceholder(text));

export const refreshTokenOf = (found: Found): string | undefined =>
  realTokens(found).find(({ name }) => name === 'refresh_token')?.text;

/** Before an agent has had any credential, what its files hold can only be the user's. */
export const isTheUsers = (credentials: KnownCredentials, tool: string, found: Found): boolean =>
  !credentials.isSignedIn(tool) || realTokens(found).every(({ text }) => credentials.isKnown(tool, fingerprint(text)));

function destinationOf({ place, value }: Found): Pick<Login, 'endpoint' | 'hosts'> | undefined {
  if (place.issuer) return { endpoint: place.issuer.endpoint, hosts: place.issuer.hosts };
  const url = String(memberAt(value, pathOf(place.serverUrl ?? '')));
  const host = url.startsWith('https:') && URL.canParse(url) && new URL(url).hostname;
  return host ? { endpoint: host, hosts: [host] } : undefined;
}

/** Returns it with placeholders. One whose hosts are unknown is kept as it is. */
export function importLogin(account: Account, found: Found, sharedWithHost = false): Found {
  const [real, refresh, destination] = [realTokens(found), refreshTokenOf(found), destinationOf(found)];
  let converted = found;
  if (real.length > 0 && destination) {
    const seen = refresh && fingerprint(refresh);
    const sharedWith = sharedWithHost ? { file: found.file, at: found.at, seen: seen ?? '' } : undefined;
    const login = newLogin(
      { ...destination, sharedWith },
      Object.fromEntries(real.map(({ name, text }) => [name, text])),
    );
    account.add(login);
    converted = withTokens(found, (token) => (real.includes(token) ? placeholderOf(login, token.name) : token.text));
    if (seen) account.stored.imported = [...account.stored.imported, seen].slice(-REMEMBERED_IMPORTS);
  }
  account.setEntry(entryOf(converted));
  return converted;
}

/** A file directly in a folder that a barrel can write. Undefined if it cannot be read. */
export function readLoginFile(agent: Agent, file: string, path: string): Table | undefined {
  try {
    return parseLoginFile(agent, file, readText(path, { followLink: false }));
  } catch {
    // A link, a pipe or a huge file holds no login. What is stored stays as it is.
    return undefined;
  }
}

/** Version 0.1 kept the real tokens in `state/TOOL`, which its barrels had as their home's state folders. */
export async function migrateLogins(
  installation: Installation,
  account: Account,
  credentials: KnownCredentials,
  readVolume?: VolumeReader,
): Promise<void> {
  const { agent, stored } = account;
  const mounted = join(installation.home, 'state', agent.name);
  const root = canonical(mounted);
  if (stored.migrated || !existsSync(root)) return;
  const files: LoginFiles = new Map();
  for (const file of filesOf(agent)) {
    const content = readLoginFile(agent, file, join(root, file));
    if (content) files.set(file, content);
  }
  // A volume started as a copy of the host's folder, so it is the newer.
  for (const [file, content] of readVolume ? await readFormerVolumes(agent, mounted, readVolume) : [])
    files.set(file, content);
  const all = findLogins(agent, files).filter((found) => found.tokens.length === realTokens(found).length);
  const onHost = all.length > 0 ? findLogins(agent, await readHostFiles(agent, { keychain: false })) : [];
  const replaced = all.flatMap((found) => {
    if (!found.place.serverUrl && !isTheUsers(credentials, agent.name, found)) {
      // Its requests are held, as they were.
      account.setEntry(entryOf(found));
      return [];
    }
    const isCopy = onHost.some((other) => isSameMember(other, found) && other.tokens.some(isIn(found)));
    const { tokens } = importLogin(account, found, isCopy);
    return found.tokens.map(({ text }, index) => ({ file: found.file, text, placeholder: tokens[index]!.text }));
  });
  stored.offered ||= existsSync(join(root, 'login-offered'));
  stored.migrated = true;
  // Stored first, so that a crash leaves two copies and never none.
  account.save();
  if (all.length > 0)
    credentials.remember(
      agent.name,
      replaced.map(({ text }) => fingerprint(text)),
    );
  for (const file of new Set(replaced.map((token) => token.file))) {
    const path = join(root, file);
    if (!existsSync(path)) continue;
    const clean = replaced.reduce(
      (content, { text, placeholder }) => content.replaceAll(JSON.stringify(text), () => JSON.stringify(placeholder)),
      readText(path, { followLink: false }) ?? '',
    );
    writeAtomically(path, clean);
  }
}

const isIn =
  ({ tokens }: Found) =>
  ({ text }: Found['tokens'][number]): boolean =>
    tokens.some((token) => token.text === text);
