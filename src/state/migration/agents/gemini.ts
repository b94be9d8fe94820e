import { createHash } from 'node:crypto';
import type { AgentMigration } from '../migration.ts';

const SETUP = 'GEMINI.md commands skills agents policies hooks extensions keybindings.json'.split(' ');

export const gemini: AgentMigration = {
  conversations(migration) {
    const { former, owns, request } = migration;
    const projects = migration.ownEntries(former.table('.gemini/projects.json').projects);
    if (Object.keys(projects).length > 0) migration.write('.gemini/projects.json', JSON.stringify({ projects }));
    // Older versions name a project's folder by a hash, and leave no mark in it.
    const names = [createHash('sha256').update(request.workspace).digest('hex'), ...Object.values(projects)];
    const folders = ['.gemini/tmp', '.gemini/history'].flatMap((parent) =>
      former.names(parent).flatMap((name) => {
        const root = former.text(`${parent}/${name}/.project_root`)?.trim();
        return (root ? owns(root) : names.includes(name)) ? `${parent}/${name}` : [];
      }),
    );
    for (const folder of folders) migration.copy(folder);
    return folders.flatMap((folder) => former.names(`${folder}/chats`)).filter((name) => /\.jsonl?$/.test(name)).length;
  },

  settings(migration) {
    for (const name of ['settings', 'mcp-server-enablement']) migration.copySettings(`.gemini/${name}.json`);
    migration.copySetup('.gemini', SETUP);
  },
};
