/** A plan, in words. */
import { dirname } from 'node:path';
import type { RawPath } from '../raw-path.ts';
import { isBlob, isFolder, reasonOf } from '../tree.ts';
import { plural, shownPath, someOf } from '../words.ts';
import type { Plan, Skip, Step } from './plan.ts';

export type Row = [action: 'restore' | 'revert' | 'delete' | 'git', what: string];

/** A folder that comes or goes whole is one row, if it has more files than this. */
const FOLD_FROM = 4;

export function describeSteps(folder: string, steps: Step[]): Row[] {
  const actionOf = ({ from, to }: Step): Row[0] => (!from ? 'restore' : to ? 'revert' : 'delete');
  /** By the outermost folder that comes or goes. */
  const groups = new Map<RawPath, Step[]>();
  const groupOf = new Map<RawPath, RawPath>();
  for (const step of steps.filter(({ git }) => !git)) {
    const top = groupOf.get(dirname(step.path)) ?? step.path;
    if (isFolder(step.from) !== isFolder(step.to) && !(step.from && step.to)) groupOf.set(step.path, top);
    if (!groups.get(top)?.push(step)) groups.set(top, [step]);
  }
  const nameOf = (step: Step): string => shownPath(folder, step.path) + (isFolder(step.to ?? step.from) ? '/' : '');
  const rows = [...groups.values()].flatMap((group): Row[] => {
    const files = group.filter(({ from, to }) => isBlob(to ?? from));
    if (files.length > FOLD_FROM)
      return [[actionOf(group[0]!), `${nameOf(group[0]!)} (${plural(files.length, 'file')})`]];
    return (files.length > 0 ? files : [group[0]!]).map((step) => [actionOf(step), nameOf(step) + remarkOn(step)]);
  });
  return [...rows, ...describeGit(folder, steps)];
}

function remarkOn({ from, to }: Step): string {
  if (reasonOf(from)) return ' (what is there cannot be saved, and is renamed)';
  const onlyMode = from && to && (from.id === to.id || (isFolder(from) && isFolder(to)));
  return onlyMode ? ` (mode ${(to.mode & 0o777).toString(8)})` : '';
}

function describeGit(folder: string, steps: Step[]): Row[] {
  const parts = new Map<RawPath, { names: Set<string>; objects: number; others: number }>();
  for (const { git, from, to } of steps) {
    if (!git) continue;
    const part = parts.get(git.folder) ?? { names: new Set<string>(), objects: 0, others: 0 };
    parts.set(git.folder, part);
    if (!isBlob(from) && !isBlob(to)) continue;
    const [, kind, ref] = /^refs\/(heads|tags)\/(.+)$/s.exec(git.path) ?? [];
    const named = /^(HEAD|index|config|packed-refs)$|^refs\/(stash)$|^(hooks)\//.exec(git.path)?.slice(1).find(Boolean);
    if (ref)
      part.names.add(`${kind === 'heads' ? 'branch' : 'tag'} ${shownPath('/', `/${ref}`)}${to ? '' : ' (deleted)'}`);
    else if (named) part.names.add(named);
    else part[git.path.startsWith('objects/') ? 'objects' : 'others']++;
  }
  return [...parts].map(([path, { names, objects, others }]) => {
    const counts = [objects > 0 && plural(objects, 'object'), others > 0 && `${others.toLocaleString('en')} more`];
    const what = [someOf([...names], 12), ...counts].filter(Boolean).join(', ') || 'folders';
    return ['git', `${shownPath(folder, path)}: ${what}`];
  });
}

const SKIPS: Record<Skip, (names: string) => string> = {
  unsaved: (names) => `Left as it is, since no checkpoint could bring it back: ${names}.`,
  guarded: (names) =>
    `Not restored, since this machine takes commands from it and a barrel may have written it: ${names}. ` +
    'To restore that too, add --guarded.',
  'in use': (names) => `Left as it is, since a running barrel guards or hides it: ${names}. \`cooper stop\` ends that.`,
  shared: (names) => `Left as it is, since it belongs to another worktree: ${names}.`,
};

export function describeSkipped(folder: string, { skipped }: Plan): string[] {
  return Object.entries(SKIPS).flatMap(([skip, sentence]) => {
    const names = skipped.filter(({ why }) => why === skip).map(({ change }) => shownPath(folder, change.path));
    return names.length > 0 ? sentence(someOf(names)) : [];
  });
}
