/** Where a workspace's or a task's checkpoints are stored. `cooper checkpoint` waits for this file, so it is small. */
import { join } from 'node:path';
import { shortHash, type Installation } from '../config/installation.ts';

export interface Place {
  workspace: string;
  task?: string;
}

export const storeFolder = ({ home }: Installation, { workspace, task = '' }: Place): string =>
  join(home, 'checkpoints', shortHash(`${workspace}\0${task}`, 12));

export const recordFile = (store: string): string => join(store, 'checkpoints.json');
