/** How checkpoints are described to the user. */
import { basename, relative } from 'node:path';
import type { Counts } from './diff.ts';
import { isAtOrBelow, toText, type RawPath } from './raw-path.ts';
import type { Checkpoint } from './record.ts';
import { REASONS, type Reason } from './tree.ts';

const WHY: Record<Reason, string> = {
  dependencies: 'dependencies and caches',
  ignored: 'ignored by git, and large',
  large: 'too large',
  room: "past a checkpoint's limit",
  unreadable: 'unreadable',
  worktree: 'other worktrees',
};
const MAX_NAMED = 6;

export const plural = (count: number, noun: string): string =>
  `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;

export const shownPath = (folder: string, path: RawPath): string => relative(folder, toText(path));

export function someOf(names: string[], most = MAX_NAMED): string {
  const more = names.length > most ? ` and ${(names.length - most).toLocaleString('en')} more` : '';
  return names.slice(0, most).join(', ') + more;
}

/** A phrase for each reason. Folders such as `__pycache__`, of which there are many, are named once. */
export function describeLeftOut(folder: string, all: [RawPath, Reason][]): string[] {
  return REASONS.flatMap((reason) => {
    const byName = new Map<string, RawPath[]>();
    for (const [path] of all.filter(([path, why]) => why === reason && !isAtOrBelow(folder, toText(path)))) {
      const name = reason === 'dependencies' ? basename(path) : path;
      if (!byName.get(name)?.push(path)) byName.set(name, [path]);
    }
    const names = [...byName].map(([name, paths]) =>
      paths.length > 1 ? `${toText(name)} in ${paths.length} places` : shownPath(folder, paths[0]!).slice(-200),
    );
    return names.length > 0 ? `${someOf(names)} (${WHY[reason]})` : [];
  });
}

export function describeOccasion({ kind, name, tool }: Checkpoint): string {
  if (kind === 'start') return `before ${tool} started`;
  if (kind === 'turn') return `before a turn of ${tool}`;
  if (kind === 'undo') return 'before an undo';
  return name === undefined ? 'by you' : `by you: ${name}`;
}

export function describeCounts({ added, changed, removed, git }: Counts): string {
  const counts = Object.entries({ deleted: removed, changed, added }).filter(([, count]) => count > 0);
  const parts = counts.map(([what, count]) => `${count.toLocaleString('en')} ${what}`);
  return [...parts, ...(git ? ['git'] : [])].join(', ') || 'nothing';
}
