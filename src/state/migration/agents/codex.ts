import { tableOf } from '../../../text/settings-format.ts';
import { copyDatabase } from '../database.ts';
import type { AgentMigration } from '../migration.ts';
import { copyMemories, memoryFolders } from './codex-memories.ts';

const THREAD_ID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/;
const TABLES = {
  _sqlx_migrations: 'true',
  backfill_state: 'true',
  consolidation_progress: 'true',
  thread_sections: 'true',
  threads: 'id IN own',
  projects: 'id IN (SELECT project_id FROM threads)',
  project_roots: 'project_id IN (SELECT id FROM projects)',
};
const SETUP = 'AGENTS.md AGENTS.override.md prompts agents rules hooks themes skills plugins/cache'.split(' ');

export const codex: AgentMigration = {
  conversations(migration) {
    const { former, owns } = migration;
    const rollouts = ['sessions', 'archived_sessions']
      .flatMap((folder) => former.files(`.codex/${folder}`))
      .map((path) => ({ path, id: THREAD_ID.exec(path)?.[0] ?? path }));
    const ids = new Set<string>();
    const others = new Set(rollouts.map(({ id }) => id));
    for (const { path, id } of rollouts)
      if (path.endsWith('.jsonl') && owns(former.first(path, ({ payload }) => tableOf(payload).cwd))) ids.add(id);

    // The index comes first, since it also knows the folder of a compressed rollout. Logs mix projects.
    for (const kind of ['state', 'thread_history', 'goals', 'queue', 'memories', 'memories_v2'])
      for (const name of former.names('.codex').filter((one) => new RegExp(`^${kind}_\\d+\\.sqlite$`).test(one)))
        copyDatabase(migration, `.codex/${name}`, {
          conversations(query) {
            for (const { id, cwd } of query('SELECT id, cwd FROM threads')) (owns(cwd) ? ids : others).add(String(id));
            return ids;
          },
          columns: ['thread_id', 'child_thread_id', 'session_id'],
          tables: TABLES,
        });

    for (const { path, id } of rollouts) if (ids.has(id)) migration.copy(path);
    for (const id of ids) migration.copy(`.codex/generated_images/${id}`);
    migration.copyLines('.codex/history.jsonl', ({ session_id }) => ids.has(String(session_id)));
    migration.copyLines('.codex/session_index.jsonl', ({ id }) => ids.has(String(id)));
    for (const id of ids) others.delete(id);
    copyMemories(migration, ids, others);
    return ids.size;
  },

  settings(migration) {
    for (const name of migration.former.names('.codex').filter((one) => /(^|\.)config\.toml$/.test(one)))
      migration.copySettings(`.codex/${name}`, (data) =>
        data.projects ? { ...data, projects: migration.ownEntries(data.projects) } : data,
      );
    migration.copySettings('.codex/hooks.json');
    migration.copySetup('.codex', SETUP);
    // What the user told it to remember, which counts as their instructions.
    for (const folder of memoryFolders(migration)) migration.copySetup(folder, ['extensions/ad_hoc']);
  },
};
