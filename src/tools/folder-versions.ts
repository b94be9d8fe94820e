/** `toolchains/KEY.json`: the versions that a folder's files asked for, and what the user said to that. */
import { join } from 'node:path';
import * as z from 'zod';
import { shortHash, type Installation } from '../config/installation.ts';
import { readInWorkspace } from '../config/project/context.ts';
import type { Config } from '../config/schema.ts';
import { UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { removeFile } from '../files/remove.ts';
import { readText } from '../files/text.ts';
import { NoSuchVersion, Unreachable } from '../languages/language.ts';
import { findLanguage, LANGUAGES } from '../languages/languages.ts';
import { compareVersions, toolchainSchema } from '../languages/releases.ts';
import type { RuntimeInfo, Software } from '../runtime/runtime.ts';
import { isOn } from './catalog.ts';
import { choose } from './choose.ts';
import { readRecord } from './record.ts';
import { openLookup } from './upstream.ts';
import { wantedVersions, type Wanted } from './wanted-versions.ts';

/** What the base image has when no language is chosen. */
const IN_BASE: Record<string, string> = { node: '22', python: '3.11' };

/** By language. One with no toolchain was declined. */
const answersSchema = z.record(z.string(), z.object({ asked: z.string(), toolchain: toolchainSchema.optional() }));
type Answers = z.infer<typeof answersSchema>;
const fileSchema = z.object({ version: z.literal(1), answers: answersSchema });

const fileOf = ({ home }: Installation, workspace: string): string =>
  join(home, 'toolchains', `${shortHash(workspace, 12)}.json`);

function readAnswers(installation: Installation, workspace: string): Answers {
  const file = fileOf(installation, workspace);
  const text = readText(file);
  try {
    return text === undefined ? {} : fileSchema.parse(JSON.parse(text)).answers;
  } catch {
    throw new UserError(`${file} is damaged, or from a newer Cooper. Remove it, and Cooper asks again.`);
  }
}

function readOrSkip(workspace: string, name: string): string | undefined {
  try {
    return readInWorkspace(workspace, join(workspace, name));
  } catch (error) {
    // A link, or a file that is not text, asks for nothing.
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

/** What the folder asks for that its barrels would lack, and that the user has not been asked about. */
export function versionsToOffer(installation: Installation, config: Config, workspace: string): Wanted[] {
  const wanted = wantedVersions((name) => readOrSkip(workspace, name));
  if (wanted.length === 0) return [];
  const answers = readAnswers(installation, workspace);
  const { chosen } = readRecord(installation);
  return wanted.filter(({ name, version, file }) => {
    const entry = config.programming_tools.find((one) => one.name === name);
    const everywhere = entry && isOn(entry) ? (chosen[name]?.version ?? entry.pinned_version) : IN_BASE[name];
    const has = answers[name]?.toolchain?.version ?? everywhere;
    const serves =
      has && (file === 'go.mod' ? compareVersions(has, version) >= 0 : `${has}.`.startsWith(`${version}.`));
    return !serves && answers[name]?.asked !== version;
  });
}

export const describeWanted = ({ name, version, file }: Wanted): string =>
  `${findLanguage(name)!.title} ${version} (${file})`;

interface Offer {
  workspace: string;
  wanted: Wanted[];
  accepted: boolean;
  warn(text: string): void;
}

/** A version that could not be looked up is offered again. */
export async function settleOffer(
  installation: Installation,
  config: Config,
  { architecture }: Pick<RuntimeInfo, 'architecture'>,
  { workspace, wanted, accepted, warn }: Offer,
): Promise<void> {
  const context = { architecture, warn, lookup: openLookup(installation, config), hostVersion: async () => undefined };
  const answers = readAnswers(installation, workspace);
  for (const { name, version } of wanted) {
    const entry = { name, enabled: true, mode: 'pin', pinned_version: version } as const;
    try {
      const choice = accepted ? await choose({ subject: findLanguage(name)!, entry }, undefined, context) : undefined;
      answers[name] = { asked: version, toolchain: (choice ?? answers[name])?.toolchain };
    } catch (error) {
      if (!(error instanceof Unreachable || error instanceof NoSuchVersion)) throw error;
      if (error instanceof NoSuchVersion) answers[name] = { ...answers[name], asked: version };
      warn(`${error.message} The barrel starts without it.`);
    }
  }
  writeAtomically(fileOf(installation, workspace), `${JSON.stringify({ version: 1, answers }, null, 2)}\n`);
}

/** The software, with the versions that the user accepted for this folder in place of the general ones. */
export function withFolderVersions(installation: Installation, workspace: string, software: Software): Software {
  const answers = readAnswers(installation, workspace);
  if (!Object.values(answers).some(({ toolchain }) => toolchain)) return software;
  const languages = LANGUAGES.flatMap((language) => {
    const toolchain = answers[language.name]?.toolchain;
    return toolchain ? [{ language, toolchain }] : software.languages.filter((one) => one.language === language);
  });
  const variant = languages.map(({ language, toolchain }) => `${language.name}@${toolchain.version}`).join();
  return { ...software, languages, variant };
}

export const forgetFolderVersions = (installation: Installation, workspace: string): void =>
  removeFile(fileOf(installation, workspace));
