import { basename, join } from 'node:path';
import { shortHash, type Installation } from '../config/installation.ts';

/** There is one barrel for each of these. */
export interface BarrelId {
  workspace: string;
  tool: string;
  task?: string;
}

/** The barrel in which Cooper itself runs git on a task. It has no project file, so it sees the clone as it is. */
export const REVIEW_TOOL = 'task review';

export const keyOf = ({ workspace, tool, task = '' }: BarrelId): string =>
  shortHash([workspace, tool, task].join('\0'), 12);

export function nameOf({ workspace, tool, task }: BarrelId): string {
  const plain = (text: string): string =>
    text
      .normalize('NFKD')
      .replace(/\p{M}/gu, '')
      .replace(/[^\w.]+/g, '-')
      .replace(/^[-._]+|[-._]+$/g, '')
      .slice(0, 32);
  return ['barrel', plain(basename(workspace)) || 'folder', task && plain(task), plain(tool)].filter(Boolean).join('-');
}

export interface BarrelFolders {
  root: string;
  /** Lasts until `cooper reset`. */
  home: string;
  generated: string;
  /** Emptied whenever the barrel starts or stops. */
  tmp: string;
}

export function foldersOf({ home }: Installation, key: string): BarrelFolders {
  const root = join(home, 'barrels', key);
  return { root, home: join(root, 'home'), generated: join(root, 'kit'), tmp: join(home, 'tmp', key) };
}
