import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { listTools } from '../tools/catalog.ts';
import { printTable } from './terminal/table.ts';

export async function run(installation: Installation): Promise<number> {
  const tools = listTools(installation, loadConfig(installation).config);
  printTable(tools.map(({ name, title, enabled }) => [name, title, enabled ? '' : '(enabled on first use)']));
  return 0;
}
