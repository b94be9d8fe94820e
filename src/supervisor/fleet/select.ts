/** Which running barrels a command means. */
import { REVIEW_TOOL, type BarrelId } from '../../barrels/identity.ts';
import type { Where } from '../../control/schema.ts';
import { UserError } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import type { Barrel } from './barrel.ts';
import type { Fleet } from './fleet.ts';

/** By tool and task. The folder is not compared. */
export const matchesWhere = (where: Where, id: BarrelId): boolean =>
  id.tool !== REVIEW_TOOL && (where.tool ?? id.tool) === id.tool && (where.task ?? id.task) === id.task;

/** The running barrels of a folder, or of the nearest one above it that has any. The newest comes first. */
export function barrelsIn(fleet: Pick<Fleet, 'all'>, where: Where): [Barrel, ...Barrel[]] {
  const above = fleet
    .all()
    .filter(({ record }) => isInside(where.workspace, record.workspace) && matchesWhere(where, record));
  const nearest = Math.max(...above.map(({ record }) => record.workspace.length));
  const [newest, ...older] = above
    .filter(({ record }) => record.workspace.length === nearest)
    .sort((one, other) => other.record.startedAt - one.record.startedAt);
  if (!newest)
    throw new UserError(`No such barrel is running for ${where.workspace}. Start one there with \`cooper TOOL\`.`);
  return [newest, ...older];
}

export function barrelNamed(fleet: Pick<Fleet, 'named'>, name: string): Barrel {
  const barrel = fleet.named(name);
  if (!barrel) throw new UserError(`${name} is no longer running.`);
  return barrel;
}
