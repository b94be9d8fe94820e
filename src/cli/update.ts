import type { Installation } from '../config/installation.ts';
import { planRows, planTable } from '../tools/plan.ts';
import { readRecord } from '../tools/record.ts';
import { buildAll } from './build.ts';
import { printTable } from './terminal/table.ts';

export function run(installation: Installation, { yes }: { yes?: boolean }): Promise<void> {
  return buildAll(installation, { yes }, (chosen, tools) => {
    const images = Object.entries(readRecord(installation).built).filter(([tool]) => tools.includes(tool));
    const rows = planRows(
      chosen,
      images.map(([, image]) => image),
    );
    if (rows.length > 0) printTable(planTable(rows));
  });
}
