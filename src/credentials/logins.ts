/** An agent's login, in folders that its barrels can write. */
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { canonical } from '../config/installation.ts';
import { writeAtomically, writeNewFile } from '../files/atomic.ts';
import { removeFile } from '../files/remove.ts';
import { readText } from '../files/text.ts';
import { ensureBelow, statNoFollow } from '../files/untrusted.ts';
import type { Agent } from '../agents/agent.ts';

const OFFERED_MARKER = 'login-offered';

export const hasLogin = (agent: Agent, root: string): boolean =>
  statNoFollow(join(root, agent.login.files[0] ?? '')) !== undefined;

/** The host's login files, if this agent has no login of its own and the user has not been asked yet. */
export function loginsToOffer(agent: Agent, root: string): string[] {
  if (
    root === homedir() ||
    existsSync(join(root, OFFERED_MARKER)) ||
    agent.login.files.some((file) => statNoFollow(join(root, file)))
  )
    return [];
  return agent.login.files.filter((file) => existsSync(join(homedir(), file)));
}

/** Records the user's decision. If the copy fails, nothing of it stays, and the offer is made again next time. */
export function settleLoginOffer(agent: Agent, root: string, accepted: boolean): void {
  const copies: string[] = [];
  try {
    for (const file of accepted ? loginsToOffer(agent, root) : []) {
      mkdirSync(root, { recursive: true, mode: 0o700 });
      ensureBelow(root, dirname(file));
      writeNewFile(join(root, file), readFileSync(join(homedir(), file)), 0o600);
      copies.push(file);
    }
  } catch (error) {
    // Checked again, since a barrel could have replaced the folder with a link.
    for (const file of copies) removeFile(join(ensureBelow(root, dirname(file)), basename(file)));
    throw error;
  }
  writeAtomically(join(root, OFFERED_MARKER), '');
}

/** The strings in the login files that could be tokens. */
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
      // A barrel can make the file unreadable. Its tokens then stay unknown, so requests that use them are held.
      return [];
    }
  });
}
