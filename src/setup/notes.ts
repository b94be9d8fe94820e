/** What of the user's set-up cannot work in a barrel, and `setup-notes.json`, by which each is named only once. */
import { join } from 'node:path';
import * as z from 'zod';
import { lastPort } from '../config/entries.ts';
import type { Installation } from '../config/installation.ts';
import type { Config } from '../config/schema.ts';
import { writeAtomically } from '../files/atomic.ts';
import { readText } from '../files/text.ts';
import { matchesHost } from '../policy/host-name.ts';
import type { Rule } from '../protocol/rule.ts';
import { fingerprint } from '../text/fingerprint.ts';
import { parseTable } from '../text/settings-format.ts';
import type { Setup } from './setup.ts';

const KEPT = 2000;
const fileSchema = z.object({ version: z.literal(1), named: z.array(z.string()) });

/** `rules` are the barrel's. */
export function serverNotes(servers: Setup['servers'], config: Config, rules: Rule[]): string[] {
  return servers.flatMap(({ what, url: { hostname, port, protocol }, atStart }) => {
    if (/^(localhost|127\.[\d.]+|0\.0\.0\.0|\[::1\])$/.test(hostname)) {
      const number = Number(port || (protocol === 'https:' ? 443 : 80));
      if (config.port_forward_rules.some((rule) => rule.container_port <= number && number <= lastPort(rule)))
        return [];
      return `${what} is on this machine's port ${number}, which barrels reach only if \`port_forward_rules\` has it.`;
    }
    if (!atStart || rules.some(({ host }) => matchesHost(host, hostname))) return [];
    return `${what} is at ${hostname}, so its requests are held. To allow them: cooper config set 'whitelisted_domains[]' ${hostname}`;
  });
}

/** The notes that the user has not had yet. From now on they have. */
export function takeUnnamed({ home }: Installation, notes: string[]): string[] {
  if (notes.length === 0) return [];
  const file = join(home, 'setup-notes.json');
  const text = readText(file);
  const stored = text === undefined ? { named: [] as string[] } : fileSchema.safeParse(parseTable(text, 'json')).data;
  // A file that is damaged, or from a newer Cooper, stays as it is.
  if (!stored) return notes;
  const unnamed = notes.filter((note) => !stored.named.includes(fingerprint(note)));
  const named = [...stored.named, ...unnamed.map(fingerprint)].slice(-KEPT);
  if (unnamed.length > 0) writeAtomically(file, JSON.stringify({ version: 1, named }), { flush: false });
  return unnamed;
}
