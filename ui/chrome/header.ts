import { usersBarrels } from '../../src/store/agents.ts';
import { useCooper } from '../state.ts';
import { spread, widthOf } from '../text/fit.ts';
import { count } from '../text/format.ts';
import { dim, joined, line, strong, toned, warn, type Line } from '../text/line.ts';

/** The top line. What needs the user is on its right, in the same place on every tab. */
export function useHeader(): (width: number) => Line {
  const runtime = useCooper((state) => state.runtime?.name);
  const barrels = useCooper((state) => usersBarrels(state.barrels).length);
  const waiting = useCooper((state) => state.pending.length);
  const grants = useCooper((state) => state.grants.filter(({ action }) => action === 'allow').length);
  const warnings = useCooper((state) => Object.keys(state.warnings).length);
  const locked = useCooper((state) => state.locked);
  const isProxyDown = useCooper((state) => state.proxy === 'down');

  const right = joined(
    [
      isProxyDown && toned('alarm', ' PROXY DOWN '),
      locked && toned('alarm', ' LOCKED: L unlocks '),
      waiting > 0 ? toned('calling', ` ${waiting} waiting `) : dim('0 waiting'),
    ],
    ' ',
  );
  return (width) => {
    const parts = [
      runtime,
      count(barrels, 'barrel'),
      grants > 0 && count(grants, 'grant'),
      warnings > 0 && warn(`${count(warnings, 'warning')} in About`),
    ];
    const left = (): Line => line(strong('Cooper  '), joined(parts, dim(' · ')));
    while (parts.length > 0 && widthOf(left()) + widthOf(right) >= width) parts.pop();
    return spread(left(), right, width);
  };
}
