/** `state/KEY/project.json`: which folder the state belongs to, so that it can follow when that is moved. */
import { existsSync, readdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import type { Installation } from '../config/installation.ts';
import { codeOf, UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { projectFolders } from './folders.ts';

const FORMAT = 1;
const NAME = 'project.json';

const recordSchema = z.object({ version: z.number(), workspace: z.string(), identity: z.string().optional() });
type ProjectRecord = z.infer<typeof recordSchema>;

/** It lasts through a rename. An inode number alone is used again, so a file system with no birth times gives none. */
function identityOf(folder: string): string | undefined {
  try {
    const { ino, birthtimeNs } = statSync(folder, { bigint: true });
    return birthtimeNs > 0n ? `${ino}:${birthtimeNs}` : undefined;
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'EACCES', 'EPERM'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** Undefined for a missing or damaged one, which is written anew when its project is next opened. */
function readRecord(stateFolder: string): ProjectRecord | undefined {
  try {
    return recordSchema.safeParse(JSON.parse(readFileSync(join(stateFolder, NAME), 'utf8'))).data;
  } catch (error) {
    if (error instanceof SyntaxError || ['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

export function knownProjects({ home }: Installation): ProjectRecord[] {
  const folder = join(home, 'state');
  return existsSync(folder) ? readdirSync(folder).flatMap((name) => readRecord(join(folder, name)) ?? []) : [];
}

/** Makes the project's state folder. If the project was moved here, its state comes along, and its old path is returned. */
export function claimProject(installation: Installation, workspace: string): string | undefined {
  const folders = projectFolders(installation, workspace);
  const [stored, identity] = [readRecord(folders.state), identityOf(workspace)];
  if (stored && stored.version > FORMAT)
    throw new UserError(`${join(folders.state, NAME)} is from a newer Cooper. Upgrade Cooper.`);
  if (stored?.workspace === workspace && stored.identity === identity) return undefined;

  const hasMoved = (one: ProjectRecord): boolean =>
    one.version === FORMAT &&
    one.identity === identity &&
    identityOf(one.workspace) !== identity &&
    existsSync(projectFolders(installation, one.workspace).state);
  const from = identity && !existsSync(folders.state) ? knownProjects(installation).find(hasMoved) : undefined;
  if (from) {
    const old = projectFolders(installation, from.workspace);
    if (existsSync(old.cache) && !existsSync(folders.cache)) renameSync(old.cache, folders.cache);
    renameSync(old.state, folders.state);
  }
  const record: ProjectRecord = { version: FORMAT, workspace, identity };
  writeAtomically(join(folders.state, NAME), JSON.stringify(record), { flush: false });
  return from?.workspace;
}
