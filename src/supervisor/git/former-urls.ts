/** The URLs of the remotes and submodules that barrels have removed, so that adding one back counts as a change. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { shortHash, type Installation } from '../../config/installation.ts';
import { codeOf, UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';

const MAX_SECTIONS = 10_000;

const schema = z.object({ version: z.literal(1), urls: z.array(z.tuple([z.string(), z.array(z.string())])) });

const fileOf = ({ home }: Installation, config: string): string =>
  join(home, 'repositories', `${shortHash(`former URLs\0${config}`, 12)}.json`);

export function readFormerUrls(installation: Installation, config: string): Map<string, string[]> {
  const file = fileOf(installation, config);
  try {
    return new Map(schema.parse(JSON.parse(readFileSync(file, 'utf8'))).urls);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return new Map();
    throw new UserError(`${file} is damaged, or is from a newer Cooper. Ask the user to delete it.`);
  }
}

export function saveFormerUrls(installation: Installation, config: string, urls: Map<string, string[]>): void {
  if (urls.size > MAX_SECTIONS) throw new UserError('Too many remotes have been removed. Ask the user to do it.');
  writeAtomically(fileOf(installation, config), JSON.stringify({ version: 1, urls: [...urls] }));
}
