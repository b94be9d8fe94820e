/** Codex writes one folder of memories from the conversations of every project, and names the threads that each part is from. */
import type { Migration } from '../migration.ts';

const THREAD_IDS = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/g;

export const memoryFolders = ({ former }: Migration): string[] =>
  former.names('.codex').flatMap((name) => (/^memories(_v\d+)?$/.test(name) ? `.codex/${name}` : []));

/** `own` and `others` are the ids of threads. Codex writes its overall summary again from what is copied. */
export function copyMemories(migration: Migration, own: Set<string>, others: Set<string>): void {
  const { former } = migration;
  const isOwn = (text: string): boolean => {
    const named = text.match(THREAD_IDS) ?? [];
    return named.some((id) => own.has(id)) && !named.some((id) => others.has(id));
  };
  for (const folder of memoryFolders(migration)) {
    const summaries = former.files(`${folder}/rollout_summaries`);
    const ownSummaries = summaries.filter((path) =>
      own.has(/^thread_id: *(\S+)/m.exec(former.text(path) ?? '')?.[1] ?? ''),
    );
    const groups = former.text(`${folder}/MEMORY.md`)?.split(/^(?=# Task Group)/m) ?? [];
    const ownGroups = groups.filter(isOwn);
    const isAllOwn = own.size > 0 && others.size === 0 && ownSummaries.length === summaries.length;
    if (isAllOwn && groups.every((group) => isOwn(group) || !group.match(THREAD_IDS))) {
      for (const name of ['MEMORY.md', 'memory_summary.md', 'raw_memories.md']) migration.copy(`${folder}/${name}`);
      migration.copySetup(folder, ['skills']);
    } else if (ownGroups.length > 0) migration.write(`${folder}/MEMORY.md`, ownGroups.join(''));
    for (const path of ownSummaries) migration.copy(path);
  }
}
