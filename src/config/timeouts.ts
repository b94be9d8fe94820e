import { configFields, type Config } from './schema.ts';

/** How long a request is held while no panel is open. A longer `monitor_timeout_secs` that the user set still holds. */
export function awayTimeoutSecs({ monitor_timeout_secs: watched, away_timeout_secs: away }: Config): number {
  return watched === configFields.monitor_timeout_secs.parse(undefined) ? away : Math.max(watched, away);
}
