import { createHash } from 'node:crypto';
import { HOME } from '../../../protocol/barrel-paths.ts';
import { copyDatabase, type Query } from '../database.ts';
import type { AgentMigration, Migration } from '../migration.ts';

const DATA = '.local/share/opencode';
/** The tables of accounts and credentials are not here, and so are emptied. */
const TABLES = {
  migration: 'true',
  data_migration: 'true',
  __drizzle_migrations: 'true',
  session: 'id IN own',
  workspace: 'id IN (SELECT workspace_id FROM session)',
  project: 'id IN (SELECT project_id FROM session)',
  project_directory: 'directory IN (SELECT directory FROM session) AND project_id IN (SELECT id FROM project)',
  permission: "project_id IN (SELECT id FROM project) AND project_id != 'global'",
};
const SETUP = `AGENTS.md agent agents command commands mode modes plugin plugins skill skills tool tools themes
  package.json package-lock.json bun.lock node_modules`.split(/\s+/);

/** A session in one of OpenCode's own worktrees belongs where the repository does. */
function ownSessions({ owns }: Migration, query: Query): string[] {
  const repositories = new Map(query('SELECT id, worktree FROM project').map(({ id, worktree }) => [id, worktree]));
  return query('SELECT id, project_id, directory FROM session')
    .filter(({ project_id, directory }) =>
      owns(String(directory).startsWith(`${HOME}/${DATA}/worktree/`) ? repositories.get(project_id) : directory),
    )
    .map(({ id }) => String(id));
}

/** The snapshots by which `/undo` works, worktrees, plans, and output that was too long to show. */
function copyFilesOfSessions(migration: Migration, query: Query): void {
  const copy = (path: string): void => migration.copy(`${DATA}/${path}`);
  const sessions = query(`SELECT s.id, s.project_id, s.directory, s.slug, s.time_created, p.worktree
    FROM session s JOIN project p ON p.id = s.project_id`) as Record<string, string>[];
  for (const { id, project_id, directory, slug, time_created, worktree } of sessions) {
    const isOwnRepository = migration.owns(worktree);
    for (const folder of isOwnRepository ? [directory, worktree] : [directory])
      copy(`snapshot/${project_id}/${createHash('sha1').update(String(folder)).digest('hex')}`);
    if (isOwnRepository) copy(`worktree/${project_id}`);
    copy(`plans/${time_created}-${slug}.md`);
    copy(`storage/session_diff/${id}.json`);
  }
  for (const { data } of query("SELECT data FROM part WHERE data LIKE '%/tool-output/tool_%'"))
    for (const [path] of String(data).matchAll(/tool-output\/tool_\w+/g)) copy(path);
}

/** Versions before the database keep a file for each row. */
function copyStorage(migration: Migration): string[] {
  const { former, owns } = migration;
  const copy = (path: string): void => migration.copy(`${DATA}/storage/${path}`);
  return former.files(`${DATA}/storage/session`).flatMap((path) => {
    const { id, projectID, directory } = former.table(path) as Record<string, string>;
    if (!owns(directory)) return [];
    migration.copy(path);
    ['migration', `project/${projectID}.json`, `message/${id}`, `session_diff/${id}.json`, `todo/${id}.json`].forEach(
      copy,
    );
    for (const name of former.names(`${DATA}/storage/message/${id}`)) copy(`part/${name.replace(/\.json$/, '')}`);
    return String(id);
  });
}

export const opencode: AgentMigration = {
  conversations(migration) {
    const ids = copyStorage(migration);
    for (const name of migration.former.names(DATA).filter((one) => /^opencode.*\.db$/.test(one)))
      copyDatabase(migration, `${DATA}/${name}`, {
        conversations(query) {
          const own = ownSessions(migration, query);
          ids.push(...own);
          return own;
        },
        columns: ['session_id', 'aggregate_id'],
        tables: TABLES,
        inspect: (query) => copyFilesOfSessions(migration, query),
      });
    return new Set(ids).size;
  },

  settings(migration) {
    for (const name of ['config.json', 'opencode.json', 'opencode.jsonc', 'tui.json', 'tui.jsonc'])
      migration.copySettings(`.config/opencode/${name}`);
    for (const name of ['model', 'kv']) migration.copySettings(`.local/state/opencode/${name}.json`);
    migration.copySetup('.config/opencode', SETUP);
  },
};
