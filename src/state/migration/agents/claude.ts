import { tableOf } from '../../../text/settings-format.ts';
import type { AgentMigration, Migration } from '../migration.ts';

/** Their entries' names start with a session's id. */
const BY_SESSION = ['file-history', 'image-cache', 'tasks', 'todos'];
const ID_LENGTH = 36;
const SETUP = `CLAUDE.md rules commands agents skills output-styles hooks scripts themes workflows keybindings.json
  plugins/cache plugins/marketplaces`.split(/\s+/);

/** Two projects can have the same folder, as /a/b-c and /a/b/c do, so each transcript is asked where it began. */
function copyFolder(migration: Migration, name: string): string[] {
  const { former, owns, request } = migration;
  const folder = `.claude/projects/${name}`;
  const sessions = former
    .names(folder)
    .filter((file) => file.endsWith('.jsonl'))
    .map((file) => ({ id: file.slice(0, -6), cwd: former.first(`${folder}/${file}`, ({ cwd }) => cwd) }));
  const isOwnFolder =
    sessions.every(({ cwd }) => cwd === undefined || owns(cwd)) &&
    (name === request.workspace.replace(/[^a-zA-Z0-9]/g, '-') || sessions.some(({ cwd }) => owns(cwd)));
  const ids = sessions.filter(({ cwd }) => isOwnFolder || owns(cwd)).map(({ id }) => id);
  // It also holds the project's memory.
  if (isOwnFolder) migration.copy(folder);
  for (const id of ids) {
    migration.copy(`${folder}/${id}.jsonl`);
    migration.copy(`${folder}/${id}`);
    const plan = former.first(`${folder}/${id}.jsonl`, ({ slug }) => slug);
    if (plan) migration.copy(`.claude/plans/${plan}.md`);
  }
  return ids;
}

export const claude: AgentMigration = {
  conversations(migration) {
    const { former, owns } = migration;
    const ids = new Set(former.names('.claude/projects').flatMap((name) => copyFolder(migration, name)));
    for (const folder of BY_SESSION.map((name) => `.claude/${name}`))
      for (const name of former.names(folder))
        if (ids.has(name.slice(0, ID_LENGTH))) migration.copy(`${folder}/${name}`);
    for (const { pastedContents } of migration.copyLines('.claude/history.jsonl', ({ project }) => owns(project)))
      for (const paste of Object.values(tableOf(pastedContents)))
        migration.copy(`.claude/paste-cache/${String(tableOf(paste).contentHash)}.txt`);
    return ids.size;
  },

  settings(migration) {
    migration.copySettings('.claude/.claude.json', (data) => ({
      ...data,
      projects: migration.ownEntries(data.projects),
      githubRepoPaths: undefined,
    }));
    for (const name of ['settings', 'plugins/installed_plugins', 'plugins/known_marketplaces'])
      migration.copySettings(`.claude/${name}.json`);
    migration.copySetup('.claude', SETUP);
  },
};
