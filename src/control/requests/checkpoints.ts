/** The API's requests for checkpoints and undo. */
import * as z from 'zod';
import { request } from './request.ts';

const place = z.object({ workspace: z.string(), task: z.string().optional() });

export const checkpointRequests = [
  request('checkpoint', { place, name: z.string().max(200).optional() }),
  request('checkpoints', { place }),
  request('undo-preview', { place, checkpoint: z.string().optional(), guarded: z.boolean(), patch: z.boolean() }),
  request('undo', { place, number: z.number(), guarded: z.boolean() }),
] as const;

/** The text in these results holds names that a barrel chose. */
export interface CheckpointView {
  number: number;
  time: number;
  kind: 'start' | 'turn' | 'manual' | 'undo';
  name?: string;
  occasion: string;
  files: number;
  leftOut: string[];
  /** What changed between it and the next, or now. */
  after?: string;
  /** A plain `cooper undo` goes back to it. */
  isDefault?: boolean;
}

export interface UndoPreview {
  checkpoint: CheckpointView;
  rows: [action: string, what: string][];
  notes: string[];
  patch?: string;
}

export interface UndoResult {
  /** The checkpoint of how things were just before. */
  before: number;
  notes: string[];
  /** What could not be restored. */
  problems: string[];
}

export interface CheckpointResults {
  checkpoint: CheckpointView;
  checkpoints: CheckpointView[];
  /** Null if no checkpoint differs from the files as they are. */
  'undo-preview': UndoPreview | null;
  undo: UndoResult;
}

export type CheckpointRequest = keyof CheckpointResults;
