/** The login files of `agent_state: "shared"`, which are the host's own and hold real tokens. */
import { join } from 'node:path';
import { canonical } from '../config/installation.ts';
import { readText } from '../files/text.ts';
import { statNoFollow } from '../files/untrusted.ts';
import type { Agent } from '../agents/agent.ts';

export const hasLogin = (agent: Agent, root: string): boolean =>
  statNoFollow(join(root, agent.login.files[0] ?? '')) !== undefined;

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
