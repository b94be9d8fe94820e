/** What `cooper update` shows before it builds. */
import type { Built, Choices } from './record.ts';

export interface PlanRow {
  name: string;
  mode: string;
  desired: string;
  /** Every version that the tools' images have: more than one, if a build of some failed. */
  built: string[];
}

/** A row for each language and agent, and below a language one for each package that comes with it. */
export function planRows(chosen: Choices, images: Built[]): PlanRow[] {
  const distinct = (versions: (string | undefined)[]): string[] => [...new Set(versions.flatMap((one) => one ?? []))];
  return Object.entries(chosen).flatMap(([name, { mode, version, toolchain }]) => [
    { name, mode, desired: version, built: distinct(images.map((image) => image[name]?.version)) },
    ...Object.entries(toolchain?.extras ?? {}).map(([extra, desired]) => ({
      name: `  ${extra}`,
      mode: '',
      desired,
      built: distinct(images.map((image) => image[name]?.extras?.[extra])),
    })),
  ]);
}

export function planTable(rows: PlanRow[]): string[][] {
  const state = ({ desired, built }: PlanRow): string =>
    built.length === 0 ? 'not built' : built.every((version) => version === desired) ? 'current' : 'drifted';
  return [
    ['TOOL', 'MODE', 'BUILT', 'DESIRED', 'STATE'],
    ...rows.map((row) => [row.name, row.mode, row.built.join(', ') || '-', row.desired, state(row)]),
  ];
}
