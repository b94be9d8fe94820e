import { basename, join } from 'node:path';
import { tableOf } from '../../text/settings-format.ts';
import { copy as copyTo, copyEach, namesIn } from '../copy.ts';
import { mcpServers, withServers } from '../mcp.ts';
import { bring, withImports } from '../references.ts';
import { agentFolder, cleanSettings } from '../settings.ts';
import type { Setup } from '../setup.ts';

const LEFT_OUT = [
  ...['security.auth', 'selectedAuthType', 'security.disableYoloMode', 'general.defaultApprovalMode', 'admin'],
  ...['general.enableAutoUpdate', 'general.enableAutoUpdateNotification', 'privacy', 'telemetry', 'ide'],
  ...['tools.sandbox', 'security.toolSandboxing', 'context.includeDirectories', 'mcpServers'],
];
const INSTALL_RECORD = '.gemini-extension-install.json';

export function gemini(setup: Setup): void {
  const home = setup.place('GEMINI_CLI_HOME', '.');
  const folder = join(home, '.gemini');
  const copy = agentFolder(setup, folder, '.gemini');
  const source = setup.read(join(folder, 'settings.json'), 'json');
  const named = [tableOf(source.data.context).fileName ?? []].flat().map((name) => basename(String(name)));
  // Cooper's note is a GEMINI.md.
  const instructions = [...new Set([...named, 'GEMINI.md'])];
  copy(
    instructions.filter((name) => /\.(md|txt)$/i.test(name)),
    withImports(setup),
  );
  copy(['commands', 'skills', 'agents', 'policies', 'hooks', 'keybindings.json', 'mcp-server-enablement.json']);
  copyEach(setup, join(home, '.agents/skills'), '.agents/skills');

  for (const name of namesIn(setup, join(folder, 'extensions')) ?? []) {
    const [path, target] = [join(folder, 'extensions', name), `.gemini/extensions/${name}`];
    const record = setup.read(join(path, INSTALL_RECORD), 'json');
    // A linked extension becomes an ordinary one.
    if (record.data.type === 'link') bring(setup, record, String(record.data.source), withServers(setup), target);
    else copyTo(setup, path, target, withServers(setup));
    // With this record it would look for updates, and for a signature that is in the host's keychain.
    setup.files.delete(`${target}/${INSTALL_RECORD}`);
  }

  if (setup.readText(join(folder, '.env')))
    setup.notes.add(
      `${setup.show(join(folder, '.env'))} stays behind. Export its keys, and put the rest in \`barrel_env_vars\`.`,
    );

  const settings = cleanSettings(setup, source, LEFT_OUT);
  if (named.length > 0) tableOf(settings.context).fileName = instructions;
  setup.addSettings('.gemini/settings.json', 'json', {
    ...settings,
    mcpServers: mcpServers(setup, source, source.data.mcpServers),
  });
}
