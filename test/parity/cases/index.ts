import { config } from './git-config.ts';
import { everyday } from './git-everyday.ts';
import { guarded } from './git-guarded.ts';
import { hidden } from './git-hidden.ts';
import { hooks } from './git-hooks.ts';
import { layouts } from './git-layouts.ts';
import { lfs } from './git-lfs.ts';
import { remotes } from './git-remotes.ts';
import { settings } from './git-settings.ts';
import { taskWork } from './git-task-work.ts';
import { tools } from './tools.ts';
import { setup } from './user-setup.ts';
import { network } from './network.ts';

export const TOPICS = {
  everyday,
  guarded,
  hidden,
  remotes,
  config,
  hooks,
  settings,
  lfs,
  layouts,
  network,
  tools,
  'set-up': setup,
  'task work': taskWork,
};
