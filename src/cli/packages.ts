import { join } from 'node:path';
import { isSeq, parseDocument } from 'yaml';
import { foldersOf, keyOf } from '../barrels/identity.ts';
import { knownBarrels } from '../barrels/record.ts';
import type { Installation } from '../config/installation.ts';
import { readInWorkspace } from '../config/project/context.ts';
import { findProjectFile, PROJECT_FILE } from '../config/project/read.ts';
import { projectSchema } from '../config/project/schema.ts';
import { UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { statNoFollow } from '../files/untrusted.ts';
import { SYSTEM_PACKAGES } from '../protocol/system.ts';
import { printable } from '../text/printable.ts';
import { workspaceAt } from './operands.ts';

const PACKAGE = /^[a-z0-9][a-z0-9+.-]*[a-z0-9+](:[a-z0-9]+)?$/;

/** A barrel wrote the list, so only what is a package's name is taken from it. */
function installedIn(installation: Installation, workspace: string, tool?: string): string[] {
  const barrels = knownBarrels(installation).filter(
    (one) => one.workspace === workspace && (!tool || one.tool === tool),
  );
  const names = barrels.flatMap((barrel) => {
    const { home } = foldersOf(installation, keyOf(barrel));
    return (readInWorkspace(home, join(home, SYSTEM_PACKAGES)) ?? '').split('\n');
  });
  return [...new Set(names.filter((name) => PACKAGE.test(name)))].sort();
}

/** Returns the names that were new. The file's comments stay. */
function addToProject(workspace: string, names: string[]): string[] {
  const file = join(workspace, PROJECT_FILE);
  const other = findProjectFile(workspace);
  if (other && !other.endsWith(PROJECT_FILE))
    throw new UserError(printable(`This project uses ${other}. Add these to its image: ${names.join(' ')}`));
  const document = parseDocument(readInWorkspace(workspace, file) ?? '');
  const { packages } = ((document.errors.length === 0 && document.toJS()) ?? {}) as { packages?: unknown };
  const listed = projectSchema.safeParse({ packages }).data?.packages;
  if (document.errors.length > 0 || !listed || isSeq(document.contents) || typeof document.toJS() === 'string')
    throw new UserError(`${PROJECT_FILE} has a mistake, so it was not changed. \`cooper trust\` shows it.`);
  const added = names.filter((name) => !listed.some((entry) => entry.split('=')[0] === name));
  if (added.length === 0) return added;
  const list = document.get('packages');
  if (isSeq(list)) for (const name of added) list.add(document.createNode(name));
  else document.set('packages', document.createNode([...listed, ...added]));
  writeAtomically(file, document.toString({ lineWidth: 0 }), { mode: (statNoFollow(file)?.mode ?? 0o644) & 0o777 });
  return added;
}

export async function run(installation: Installation, { save }: { save?: boolean }, tool?: string): Promise<void> {
  const workspace = workspaceAt();
  const names = installedIn(installation, workspace, tool?.toLowerCase());
  if (names.length === 0)
    return console.error("Nothing was installed with apt in this folder's barrels on this machine.");
  if (!save) return console.log(names.join('\n'));
  const added = addToProject(workspace, names);
  console.log(
    added.length > 0
      ? `Added ${added.join(', ')} to packages in ${PROJECT_FILE}. Run \`cooper trust\` to build with them.`
      : `${PROJECT_FILE} has them all already.`,
  );
}
