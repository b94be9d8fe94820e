/** Checkpoints of a real folder, with no supervisor and no command around them. */
import { checkpointHandlers } from '../../src/checkpoints/handlers.ts';
import { LIMITS } from '../../src/checkpoints/limits.ts';
import { CheckpointStore } from '../../src/checkpoints/store.ts';

/** `barrels` is the list of running barrels, which a test changes. */
export function checkpointsOf({ installation, project }, { workspace = project, limits = {}, host = {} } = {}) {
  const [place, barrels, call] = [{ workspace }, [], { progress() {} }];
  const store = new CheckpointStore({ installation, running: () => barrels, limits: { ...LIMITS, ...limits } }, place);
  const handlers = checkpointHandlers(() => store, host);
  const preview = (checkpoint, options) =>
    handlers['undo-preview']({ place, checkpoint: checkpoint?.toString(), guarded: false, ...options }, call);
  return {
    ...{ store, barrels, preview },
    take: (kind = 'manual') => store.take({ kind, tool: 'claude' }),
    list: () => handlers.checkpoints({ place }, call),
    startBarrel({ mounted = [], hide = [] } = {}) {
      const guards = mounted.map((path) => ({ source: '/none', target: `${workspace}/${path}`, writable: false }));
      const mounts = [{ source: workspace, target: workspace, writable: true }, ...guards];
      barrels.push({ workspace, startedAt: Date.now() - 10, mounts, hide });
    },
    /** As `cooper undo --yes`. Gives the preview and the result in one, with all their notes as `said`. */
    async undo(checkpoint, { guarded = false } = {}) {
      const shown = await preview(checkpoint, { guarded });
      const result = await handlers.undo({ place, number: shown.checkpoint.number, guarded }, call);
      return { ...shown, ...result, said: [...shown.notes, ...result.notes].join('\n') };
    },
  };
}
