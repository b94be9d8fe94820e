import { tableOf } from '../../../text/settings-format.ts';
import { copyDatabase } from '../database.ts';
import type { AgentMigration } from '../migration.ts';

const SETUP = 'copilot-instructions.md instructions agents skills extensions hooks installed-plugins'.split(' ');

export const copilot: AgentMigration = {
  conversations(migration) {
    const { former, owns } = migration;
    const ids = new Set<string>();
    const startedIn = (events: string): unknown =>
      former.first(events, ({ data }) => tableOf(tableOf(data).context).cwd);
    for (const name of former.names('.copilot/session-state')) {
      // A session is a folder, or in older versions one file.
      const path = `.copilot/session-state/${name}`;
      const { cwd } = former.table(`${path}/workspace.yaml`, 'yaml');
      if (!owns(cwd ?? startedIn(`${path}/events.jsonl`) ?? startedIn(path))) continue;
      ids.add(name.replace(/\.jsonl$/, ''));
      migration.copy(path);
    }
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
