/** What the user has trusted, a record a workspace, in the config folder where no barrel can write. */
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { ruleEntry } from '../entries.ts';
import type { Installation } from '../installation.ts';
import { sha256, type Reading } from './read.ts';

const FORMAT_VERSION = 1;

const consentSchema = z.object({
  format_version: z.literal(FORMAT_VERSION),
  workspace: z.string(),
  file: z.string(),
  time: z.string(),
  digest: z.string(),
  text: z.string(),
  /** What the user was shown, by title, for the diff of a later change. */
  shown: z.record(z.string(), z.string()),
  /** These outlast a change to the file, or a barrel could lift them by editing it. */
  hide: z.array(z.string()),
  rules: z.array(ruleEntry),
});
export type Consent = z.infer<typeof consentSchema>;

const recordFile = (installation: Installation, workspace: string): string =>
  join(installation.home, 'trust', `${sha256(workspace).slice(0, 32)}.json`);

function readRecord(file: string): Partial<Consent> | undefined {
  try {
    return JSON.parse(readFileSync(file, 'utf8')) as Partial<Consent>;
  } catch {
    return undefined;
  }
}

/** A record that is damaged, or in another format, trusts nothing. */
export function readConsent(installation: Installation, workspace: string): Consent | undefined {
  const record = readRecord(recordFile(installation, workspace));
  return record?.workspace === workspace ? consentSchema.safeParse(record).data : undefined;
}

export function recordConsent(
  installation: Installation,
  workspace: string,
  { project, text }: Reading,
  shown: Record<string, string>,
): void {
  const record = recordFile(installation, workspace);
  if (Number(readRecord(record)?.format_version) > FORMAT_VERSION) {
    throw new UserError(`${record} is from a newer Cooper. Upgrade Cooper, or run \`cooper trust --revoke\` first.`);
  }
  const { file, digest, hide } = project;
  const rules = project.rules.filter(({ action }) => action !== 'allow');
  const time = new Date().toISOString();
  const consent: Consent = { format_version: FORMAT_VERSION, workspace, file, time, digest, text, shown, hide, rules };
  writeAtomically(record, `${JSON.stringify(consent, null, 2)}\n`);
}

export function forgetConsent(installation: Installation, workspace: string): void {
  rmSync(recordFile(installation, workspace), { force: true });
}

export const restricts = (consent: Consent | undefined): consent is Consent =>
  consent !== undefined && consent.hide.length + consent.rules.length > 0;
