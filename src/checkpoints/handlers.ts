/** The API's requests for checkpoints. A command that finds no supervisor serves them itself. */
import type { CheckpointRequest, CheckpointResults } from '../control/requests/checkpoints.ts';
import type { RequestOf } from '../control/schema.ts';
import type { Place } from './location.ts';
import type { CheckpointStore, JobOptions } from './store.ts';
import { listCheckpoints, previewUndo, undo, viewOf, type UndoHost } from './undo/undo.ts';

interface Call {
  progress(text: string): void;
}

export type CheckpointHandlers = {
  [K in CheckpointRequest]: (request: RequestOf<K>, call: Call) => Promise<CheckpointResults[K]>;
};

export const withProgress = ({ progress }: Call, signal?: AbortSignal): JobOptions => ({
  signal,
  progress: (files) => progress(`Taking a checkpoint: ${files.toLocaleString('en')} files`),
});

export function checkpointHandlers(
  storeOf: (place: Place) => CheckpointStore,
  host: UndoHost,
  signal?: AbortSignal,
): CheckpointHandlers {
  return {
    checkpoint: async ({ place, name }, call) =>
      viewOf(await storeOf(place).take({ kind: 'manual', name }, withProgress(call, signal))),
    checkpoints: ({ place }, call) => listCheckpoints(storeOf(place), withProgress(call, signal)),
    'undo-preview': async (request, call) =>
      (await previewUndo(storeOf(request.place), request, withProgress(call, signal))) ?? null,
    // Once it has begun, it ends, even if the client leaves or Cooper is shutting down.
    undo: async (request, call) => undo(storeOf(request.place), request, host, withProgress(call)),
  };
}
