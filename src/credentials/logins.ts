/** An agent's login, in folders that its barrels can write. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { canonical } from '../config/installation.ts';
import { writeAtomically } from '../files/atomic.ts';
import { readText } from '../files/text.ts';
import { ensureBelow, statNoFollow } from '../files/untrusted.ts';
import type { Agent } from '../agents/agent.ts';

const ASKED = 'login-offered';

export const hasLogin = (agent: Agent, root: string): boolean =>
  statNoFollow(join(root, agent.login.files[0] ?? '')) !== undefined;

/** The host's login files, if this agent has no login of its own and the user has not been asked yet. */
export function loginsToOffer(agent: Agent, root: string): string[] {
  if (
    root === homedir() ||
    existsSync(join(root, ASKED)) ||
    agent.login.files.some((file) => statNoFollow(join(root, file)))
  )
    return [];
  return agent.login.files.filter((file) => existsSync(join(homedir(), file)));
}

export function settleLoginOffer(agent: Agent, root: string, accepted: boolean): void {
  const files = accepted ? loginsToOffer(agent, root) : [];
  writeAtomically(join(root, ASKED), '');
  for (const file of files) {
    ensureBelow(root, dirname(file));
    writeFileSync(join(root, file), readFileSync(join(homedir(), file)), { flag: 'wx', mode: 0o600 });
  }
}

/** Whatever in the login files could be a token. */
export function storedTokens(agent: Agent, root: string): string[] {
  return agent.login.files.flatMap((file) => {
    const folder = agent.state.find((path) => file.startsWith(`${path}/`)) ?? '';
    const path = join(canonical(join(root, folder)), file.slice(folder.length));
    try {
      const text = canonical(path) === path ? (readText(path, { followLink: false }) ?? '') : '';
      return [...text.matchAll(/:\s*"([^"\\\s]{16,})"/g)]
        .map((match) => match[1]!)
        .filter((value) => !/^(\/|https?:|\d{4}-\d\d-)/.test(value));
    } catch {
      return [];
    }
  });
}
