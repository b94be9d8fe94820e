import { homedir } from 'node:os';
import { checkScript } from '../../bridge/script-check.ts';
import { showWizard } from '../../ui/wizard/wizard.tsx';
import { canonical, type Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { checkConfigFolder } from '../config/owned.ts';
import { PRESETS, repositoryPreset, type Preset } from '../config/presets.ts';
import { saveConfig } from '../config/save.ts';
import { UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { AGENTS } from '../agents/agents.ts';
import { detectHost } from '../tools/host-versions.ts';
import { LANGUAGES } from '../languages/languages.ts';
import { tryGit } from '../workspace/git.ts';

/** For the repository of this folder, if it is in one that has a remote. */
async function presetForRepository(): Promise<Preset | undefined> {
  try {
    const folder = canonical(process.cwd());
    const { stdout } = await tryGit(folder, ['config', '--get', 'remote.origin.url'], { timeoutMs: 3000 });
    const head = await tryGit(folder, ['symbolic-ref', '-q', 'refs/remotes/origin/HEAD'], { timeoutMs: 3000 });
    return repositoryPreset(stdout.toString(), folder, /origin\/(.+)/.exec(head.stdout.toString())?.[1]);
  } catch {
    // The preset is only a suggestion, so the wizard goes on without it if git is missing or slow.
    return undefined;
  }
}

export async function run(installation: Installation): Promise<void> {
  if (!process.stdin.isTTY || !process.stdout.isTTY)
    throw new UserError('cooper configure needs a terminal. In a script, use cooper config set KEY VALUE.');
  const { config, warnings } = loadConfig(installation);
  checkConfigFolder(installation);
  for (const warning of warnings) console.error(`Warning: ${printable(warning)}`);
  console.error('Looking for languages and agents on this machine');
  const [versions, here] = await Promise.all([detectHost(), presetForRepository()]);

  const home = `${homedir()}/`;
  const { configFile } = installation;
  const file = configFile.startsWith(home) ? `~/${configFile.slice(home.length)}` : configFile;
  const outcome = await showWizard({
    config,
    file,
    host: { languages: LANGUAGES, agents: AGENTS, versions },
    presets: here ? [...PRESETS, here] : PRESETS,
    // Which folders barrels can write is known only to `up`, which checks again on every call.
    checkScript: (path) => checkScript(installation, path, []),
    save: (change) => saveConfig(installation, change),
  });
  if (outcome === 'left') return console.log('Nothing was changed.');
  console.log(`Saved ${printable(file)}.`);
  if (outcome === 'build') await (await import('./build.ts')).run(installation, {});
  console.log('Next, run cooper up.');
}
