/** Slips in cooper.yaml that would leave a file readable, or a request allowed. See also ../slips.ts. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import type { Problem } from '../problems.ts';
import { slipsInRules } from '../slips.ts';
import type { ProjectSettings } from './schema.ts';

const MISNAMED = ['cooper.yml', '.cooper.yaml', '.cooper.yml', 'Cooper.yaml', 'Cooper.yml', 'cooper.yaml.txt'];
const AS_LIST = 'Write a list, as in [.env, keys.json]. For such a character in a name, write ?.';

const BLANK_PROFILE = 'is blank, so it would limit nothing. Name a profile, or remove the key.';

function hideSlip(glob: string, workspace: string): string | undefined {
  const exists = (name: string): boolean => existsSync(join(workspace, name));
  if (exists(glob)) return undefined;
  if (glob.startsWith(`${workspace}/`)) return 'is a full path. Write it from the top of the workspace.';
  if (/^\$[{A-Z]/.test(glob)) return 'starts with a variable, which is not filled in. Write the path itself.';
  if (/^-|\S#/.test(glob)) return 'lacks a space after - or before #. For such a character in a name, write ?.';
  if (/\{[^}]*(\s,|,\s)[^}]*\}/.test(glob)) return 'has a space in { }, which counts as part of a name. Remove it.';
  const words = glob.split(/\s+/).slice(0, -1);
  const isSeveral =
    /[,;\n]/.test(glob.replace(/\{.*\}/g, '')) || words.some((word) => /[.*]|^-$|\/$/.test(word) || exists(word));
  return isSeveral ? `is read as one name, and would hide nothing. ${AS_LIST}` : undefined;
}

export function projectSlips(
  settings: ProjectSettings,
  typed: unknown,
  workspace: string,
  configFolder: string,
): Problem[] {
  const hide = settings.hide.flatMap((glob, index) => {
    const slip = hideSlip(glob, workspace);
    return slip ? [{ path: ['hide', index], message: `${JSON.stringify(glob)} ${slip}` }] : [];
  });
  const indented = (['env', 'services'] as const).flatMap((parent) =>
    ['hide', 'rules', 'profile']
      .filter((key) => key in settings[parent])
      .map((key) => ({ path: [parent, key], message: `is indented under ${parent}. Start it at the margin.` })),
  );
  const blank =
    (typed as { profile?: unknown }).profile === null ? [{ path: ['profile'], message: BLANK_PROFILE }] : [];
  return [
    ...hide,
    ...indented,
    ...blank,
    ...slipsInRules(settings.rules, (typed as { rules?: unknown }).rules, configFolder),
  ];
}

/** Refuses a file that was meant as the project file, and whose `hide` and rules would be passed over in silence. */
export function refuseMisnamed(workspace: string): void {
  if (existsSync(join(workspace, 'cooper.yaml'))) return;
  const name = MISNAMED.find((one) => existsSync(join(workspace, one)));
  if (name)
    throw new UserError(printable(`${join(workspace, name)} is not read under that name. Rename it to cooper.yaml.`));
}
