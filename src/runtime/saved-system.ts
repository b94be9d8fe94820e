import { join } from 'node:path';
import type { Installation } from '../config/installation.ts';

/** Present once a barrel's system has been saved. It is empty, or says why the last save failed. */
export const savedSystemFile = ({ home }: Installation, key: string): string =>
  join(home, 'barrels', key, 'saved-system');
