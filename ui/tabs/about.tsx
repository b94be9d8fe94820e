import type { ReactNode } from 'react';
import type { ToolVersion } from '../../src/store/lifecycle.ts';
import { useArea } from '../components/frame.tsx';
import { Pager } from '../components/pager.tsx';
import { useCooper } from '../state.ts';
import { fact, layOutFacts } from '../text/facts.ts';
import { dim, line, warn } from '../text/line.ts';
import { layOutTable, type Column } from '../text/table.ts';

const hasDrifted = ({ desired, built }: ToolVersion): boolean => Boolean(desired && built && desired !== built);

const columns: Column<ToolVersion>[] = [
  { title: 'Tool', width: 28, cell: ({ name }) => name },
  { title: 'Mode', width: 6, cell: ({ mode }) => mode },
  { title: 'Host', width: 10, cell: ({ host }) => host ?? '' },
  { title: 'Wanted', width: 10, cell: ({ desired }) => desired ?? '' },
  {
    title: 'Built',
    width: 14,
    cell: (tool) => (hasDrifted(tool) ? warn(`${tool.built} !`) : (tool.built ?? dim('not yet'))),
  },
];

export function About(): ReactNode {
  const { width } = useArea();
  const about = useCooper((state) => state.about);
  const runtime = useCooper((state) => state.runtime);
  const versions = useCooper((state) => state.versions);
  const warnings = useCooper((state) => state.warnings);

  const facts = [
    ...Object.values(warnings).map((text) => fact('Warning', ...text.split('\n').map(warn))),
    fact('Cooper', line(about.version, dim(` on Node.js ${about.node}`))),
    runtime && fact('Runtime', `${runtime.name} ${runtime.version}`, runtime.why && dim(runtime.why)),
    fact('Limits', runtime?.limits),
    fact('Settings', about.configFolder),
    fact('CA SHA-256', about.caFingerprint),
  ];
  const tools = versions.flatMap((tool) => [
    tool,
    ...Object.entries(tool.extras ?? {}).map(([name, built]) => ({ name: `  ${name}`, mode: '', built })),
  ]);
  const lines = [
    ...layOutFacts(facts, width).lines,
    ...(tools.length > 0 ? [[], ...layOutTable(columns, tools, width)] : []),
    ...(versions.some(hasDrifted) ? [[], warn('! differs from what is wanted. Run cooper update.')] : []),
  ];
  return <Pager lines={lines} />;
}
