/** `offers/KEY.json`: the registry presets that a folder has been offered, so that each is offered once. */
import { join } from 'node:path';
import * as z from 'zod';
import { UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { readText } from '../files/text.ts';
import { statNoFollow } from '../files/untrusted.ts';
import { Policy, type Requester } from '../policy/policy.ts';
import type { RuleEntry } from './entries.ts';
import { shortHash, type Installation } from './installation.ts';
import { PRESETS } from './presets.ts';
import type { Rule } from '../protocol/rule.ts';

const LOCK_FILES: Record<string, string[]> = {
  npm: ['package-lock.json', 'npm-shrinkwrap.json', 'pnpm-lock.yaml', 'yarn.lock', 'bun.lock', 'bun.lockb'],
  pypi: ['uv.lock', 'poetry.lock', 'Pipfile.lock', 'pdm.lock', 'pylock.toml', 'requirements.txt'],
  go: ['go.sum'],
  crates: ['Cargo.lock'],
};

export interface PresetOffer {
  preset: string;
  /** The lock file that calls for it. */
  file: string;
  /** For this folder alone. */
  rules: RuleEntry[];
}

const fileSchema = z.object({ version: z.literal(1), presets: z.array(z.string()) });

const fileOf = ({ home }: Installation, workspace: string): string =>
  join(home, 'offers', `${shortHash(workspace, 12)}.json`);

function readOffered(installation: Installation, workspace: string): string[] {
  const file = fileOf(installation, workspace);
  const text = readText(file);
  try {
    return text === undefined ? [] : fileSchema.parse(JSON.parse(text)).presets;
  } catch {
    throw new UserError(`${file} is damaged, or from a newer Cooper. Remove it, and Cooper asks again.`);
  }
}

/** A host that one of `rules` already decides is left to that rule. */
export function presetsToOffer(installation: Installation, rules: Rule[], barrel: Requester): PresetOffer[] {
  const { workspace } = barrel;
  const called = PRESETS.flatMap((preset) => {
    const file = LOCK_FILES[preset.name]?.find((name) => statNoFollow(join(workspace, name)));
    return file ? [{ preset, file }] : [];
  });
  const offered = called.length > 0 ? readOffered(installation, workspace) : [];
  const fresh = called.filter(({ preset }) => !offered.includes(preset.name));
  if (fresh.length === 0) return [];
  const policy = new Policy(rules);
  const isUndecided = ({ host, path = '/' }: RuleEntry): boolean => {
    const { action, rule } = policy.decide({ barrel, host, port: 443, method: 'GET', path });
    return action === 'ask' && !rule;
  };
  return fresh.flatMap(({ preset, file }) => {
    const missing = preset.rules.filter(isUndecided).map((rule) => ({ ...rule, workspace }));
    return missing.length > 0 ? [{ preset: preset.name, file, rules: missing }] : [];
  });
}

export function recordOffers(installation: Installation, workspace: string, offers: PresetOffer[]): void {
  const presets = [...new Set([...readOffered(installation, workspace), ...offers.map(({ preset }) => preset)])];
  writeAtomically(fileOf(installation, workspace), `${JSON.stringify({ version: 1, presets }, null, 2)}\n`);
}
