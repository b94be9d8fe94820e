import { existsSync } from 'node:fs';
import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { claimConfigFolder } from '../config/owned.ts';
import { saveConfig } from '../config/save.ts';
import { messageOf, UserError } from '../errors.ts';
import { printableLines } from '../text/printable.ts';
import { openOrInstall } from './open-runtime.ts';
import { showUpdates } from './terminal/updates.ts';
import { builtKeys } from '../tools/built-keys.ts';
import { isOn, listTools, misnamedTools } from '../tools/catalog.ts';
import { addToRecord, type Built, type Choices } from '../tools/record.ts';
import { chooseVersions, composeSoftware, partsOf } from '../tools/software.ts';
import { buildOptions } from '../tools/upstream.ts';

interface Options {
  clean?: boolean;
  yes?: boolean;
}

export const run = (installation: Installation, options: Options): Promise<void> => buildAll(installation, options);

/** Looks every version up again, tells `onChosen`, and builds what is missing or out of date. */
export async function buildAll(
  installation: Installation,
  { clean, yes }: Options,
  onChosen?: (chosen: Choices, tools: string[]) => void,
): Promise<void> {
  const { progress, note: warn, done } = showUpdates();
  const { config, warnings } = loadConfig(installation);
  claimConfigFolder(installation);
  warnings.forEach(warn);
  const options = { ...buildOptions(installation, config, progress), clean };
  const { runtime } = await openOrInstall(installation, config, { yes });
  const { info } = runtime;
  const enabled = listTools(installation, config).filter((tool) => tool.enabled);
  const tools = enabled.filter(({ kind }) => info.images || kind !== 'custom').map(({ name }) => name);
  if (tools.length < enabled.length) warn(`Custom tools need Docker, so they are left out on ${info.name}.`);
  if (!info.images && config.programming_tools.some(isOn))
    warn(`On ${info.name}, barrels use this machine's own languages.`);
  for (const name of misnamedTools(installation)) warn(`cli/${name} is left out. cooper config check says why.`);

  progress('Looking up versions');
  const chosen = await chooseVersions(installation, config, tools, info, { refresh: true, warn }).finally(done);
  onChosen?.(chosen, tools);
  const made = await runtime.prepareProxy(options).finally(done);
  const built: Built = {};
  const failed: string[] = [];
  for (const tool of tools) {
    const software = composeSoftware(installation, config, tool, chosen);
    try {
      made.push(...(await runtime.prepare(software, options).finally(done)).built);
    } catch (error) {
      // `shell` is first, and is what every other tool is built on.
      if (tool === 'shell') throw error;
      console.error(`cooper: ${printableLines(messageOf(error))}`);
      failed.push(tool);
      continue;
    }
    // Recorded only after the build, so that a failed one leaves the earlier version in use.
    const parts = partsOf(software);
    const used = Object.fromEntries(Object.entries(chosen).filter(([name]) => name in parts));
    await addToRecord(installation, { chosen: used, built: { [tool]: parts } });
    Object.assign(built, parts);
  }

  if (existsSync(installation.configFile) && Object.keys(builtKeys(config, built, info.images)).length > 0)
    await saveConfig(installation, (current) => builtKeys(current, built, info.images));
  if (made.length > 0) console.log(`Built ${[...new Set(made)].join(', ')}.`);
  if (failed.length > 0) throw new UserError(`Could not build ${failed.join(', ')}: see above. The rest is ready.`);
  if (made.length === 0) console.log('Nothing to build.');
}
