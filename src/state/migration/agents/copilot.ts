import { tableOf, type Table } from '../../../text/settings-format.ts';
import { copyDatabase } from '../database.ts';
import { entryOf } from '../former-files.ts';
import type { AgentMigration, Migration } from '../migration.ts';

const SETUP = 'copilot-instructions.md instructions agents skills extensions hooks installed-plugins'.split(' ');

const HISTORY = '.copilot/command-history-state.json';

/** The history names no folder, so a prompt goes to each project in whose conversations it was sent. */
function copyPromptHistory(migration: Migration, sessions: string[]): void {
  const { former } = migration;
  const { commandHistory } = former.table(HISTORY);
  if (!Array.isArray(commandHistory)) return;
  const sent = new Set<string>();
  for (const path of sessions.flatMap((session) => [session, `${session}/events.jsonl`]))
    for (const line of former.lines(path)) {
      const { type, data } = line.includes('"user.message"') ? entryOf(line) : ({} as Table);
      if (type === 'user.message') sent.add(String(tableOf(data).content).trim());
    }
  const own = commandHistory.filter((prompt) => typeof prompt === 'string' && sent.has(prompt.trim()));
  if (own.length > 0) migration.write(HISTORY, JSON.stringify({ commandHistory: own }));
}

export const copilot: AgentMigration = {
  conversations(migration) {
    const { former, owns } = migration;
    const ids = new Set<string>();
    const sessions: string[] = [];
    const startedIn = (events: string): unknown =>
      former.first(events, ({ data }) => tableOf(tableOf(data).context).cwd);
    for (const name of former.names('.copilot/session-state')) {
      // A session is a folder, or in older versions one file.
      const path = `.copilot/session-state/${name}`;
      const { cwd } = former.table(`${path}/workspace.yaml`, 'yaml');
      if (!owns(cwd ?? startedIn(`${path}/events.jsonl`) ?? startedIn(path))) continue;
      ids.add(name.replace(/\.jsonl$/, ''));
      sessions.push(path);
      migration.copy(path);
    }
    copyPromptHistory(migration, sessions);
    copyDatabase(migration, '.copilot/session-store.db', {
      conversations: () => ids,
      columns: ['session_id'],
      tables: { schema_version: 'true', sessions: 'id IN own' },
    });
    return ids.size;
  },

  settings(migration) {
    for (const name of ['settings', 'mcp-config', 'lsp-config']) migration.copySettings(`.copilot/${name}.json`);
    migration.copySetup('.copilot', SETUP);
  },
};
