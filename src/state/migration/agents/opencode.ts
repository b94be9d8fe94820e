import { createHash } from 'node:crypto';
import { HOME } from '../../../protocol/barrel-paths.ts';
import { memberAt } from '../../../text/json-path.ts';
import { tableOf, type Table } from '../../../text/settings-format.ts';
import { copyDatabase, type Query } from '../database.ts';
import { entryOf } from '../former-files.ts';
import type { AgentMigration, Migration } from '../migration.ts';

const DATA = '.local/share/opencode';
const HISTORY = '.local/state/opencode/prompt-history.jsonl';
/** Without the tools' output, which is most of a database. */
const SENT_PARTS = `SELECT json_remove(data, '$.state.output', '$.state.metadata') AS data FROM part
  WHERE CASE WHEN json_valid(data) THEN data ->> 'type' IN ('text', 'file') OR data ->> 'tool' = 'bash' END`;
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

/** What a part of a message says that the user sent: a text, a file, or a shell command. */
const sentIn = (part: Table): unknown => part.text ?? part.url ?? memberAt(part, ['state', 'input', 'command']);

/** The history names no folder, so a prompt goes to each project in whose conversations it was sent. */
function promptHistory(migration: Migration): { see(part: Table): void; copy(): void } {
  /** The prompt with its pastes in their places, and its files. */
  const piecesOf = ({ input, parts }: Table): string[] => {
    const all = (Array.isArray(parts) ? parts : []).map(tableOf);
    const whole = all
      .filter(({ type }) => type === 'text')
      .reduce(
        (text, part) => text.replace(String(memberAt(part, ['source', 'text', 'value'])), () => String(part.text)),
        String(input),
      );
    return [whole.trim(), ...all.flatMap(({ url }) => (typeof url === 'string' ? url : []))];
  };
  const unseen = new Set([...migration.former.lines(HISTORY)].flatMap((line) => piecesOf(entryOf(line))));
  return {
    see(part) {
      const sent = sentIn(part);
      if (typeof sent === 'string') unseen.delete(sent.trim());
    },
    copy: () =>
      void migration.copyLines(HISTORY, (entry) => !!entry.input && !piecesOf(entry).some((one) => unseen.has(one))),
  };
}

/** Versions before the database keep a file for each row. */
function copyStorage(migration: Migration, onPart: (part: Table) => void): string[] {
  const { former, owns } = migration;
  const copy = (path: string): void => migration.copy(`${DATA}/storage/${path}`);
  return former.files(`${DATA}/storage/session`).flatMap((path) => {
    const { id, projectID, directory } = former.table(path) as Record<string, string>;
    if (!owns(directory)) return [];
    migration.copy(path);
    ['migration', `project/${projectID}.json`, `message/${id}`, `session_diff/${id}.json`, `todo/${id}.json`].forEach(
      copy,
    );
    for (const name of former.names(`${DATA}/storage/message/${id}`)) {
      const parts = `part/${name.replace(/\.json$/, '')}`;
      copy(parts);
      for (const file of former.files(`${DATA}/storage/${parts}`)) onPart(former.table(file));
    }
    return String(id);
  });
}

export const opencode: AgentMigration = {
  conversations(migration) {
    const history = promptHistory(migration);
    const ids = copyStorage(migration, history.see);
    for (const name of migration.former.names(DATA).filter((one) => /^opencode.*\.db$/.test(one)))
      copyDatabase(migration, `${DATA}/${name}`, {
        conversations(query) {
          const own = ownSessions(migration, query);
          ids.push(...own);
          return own;
        },
        columns: ['session_id', 'aggregate_id'],
        tables: TABLES,
        inspect(query) {
          copyFilesOfSessions(migration, query);
          for (const { data } of query(SENT_PARTS)) history.see(entryOf(String(data)));
        },
      });
    history.copy();
    return new Set(ids).size;
  },

  settings(migration) {
    for (const name of ['config.json', 'opencode.json', 'opencode.jsonc', 'tui.json', 'tui.jsonc'])
      migration.copySettings(`.config/opencode/${name}`);
    for (const name of ['model', 'kv']) migration.copySettings(`.local/state/opencode/${name}.json`);
    migration.copySetup('.config/opencode', SETUP);
  },
};
