/** The login files of the agent on the host, and what it keeps in the macOS keychain in their place. */
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import type { Agent } from '../agents/agent.ts';
import { canonical } from '../config/installation.ts';
import { writeAtomically } from '../files/atomic.ts';
import { withMember } from '../text/json-path.ts';
import { parseTable, stringifyTable, tableOf, type Table } from '../text/settings-format.ts';
import { keychainAccount, readKeychain, writeKeychain } from './keychain.ts';
import { filesOf, type LoginFiles } from './login-files.ts';

export const hostPath = ({ login }: Agent, file: string): string =>
  resolve(homedir(), login.hostFile?.(file, process.env) || file);

/** Reading the keychain may make macOS ask the user. */
export async function readHostFiles(agent: Agent, { keychain = true } = {}): Promise<LoginFiles> {
  const files: LoginFiles = new Map();
  for (const file of filesOf(agent)) {
    const path = hostPath(agent, file);
    const content = existsSync(path) ? parseTable(readFileSync(path, 'utf8').replace(/^\ufeff/, ''), 'json') : {};
    if (content) files.set(file, content);
  }
  const item = keychain ? agent.login.keychain : undefined;
  const account = item && (await keychainAccount(item.service));
  if (item && account !== undefined) {
    const secret = await readKeychain(item.service, account);
    const content = item.at ? withMember(files.get(item.file), item.at(account), secret) : parseTable(secret, 'json');
    if (content) files.set(item.file, tableOf(content));
  }
  return files;
}

export async function writeHostFile(agent: Agent, file: string, content: Table): Promise<void> {
  const item = agent.login.keychain;
  const account = item?.file === file && !item.at ? await keychainAccount(item.service) : undefined;
  if (account !== undefined) await writeKeychain(item!.service, account, JSON.stringify(content));
  else writeAtomically(canonical(hostPath(agent, file)), stringifyTable(content, 'json'));
}
