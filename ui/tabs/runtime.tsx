import type { ReactNode } from 'react';
import { ValueList, type Setting } from '../editors/values.tsx';

/** The settings that take effect at once. */
export const LIVE_SETTINGS: Setting[] = [
  { key: 'monitor_timeout_secs', label: 'Monitor timeout', unit: 'seconds' },
  { key: 'grant_minutes', label: 'Grant length', unit: 'minutes' },
  { key: 'proxy_alert_sound', label: 'Alert sound' },
  { key: 'desktop_notifications', label: 'Desktop notifications' },
  { key: 'away_timeout_secs', label: 'Timeout with no panel', unit: 'seconds' },
  { key: 'token_budget', label: 'Token budget' },
  { key: 'blocked_history_limit', label: 'Blocked history', unit: 'rows' },
  { key: 'allowed_history_limit', label: 'Allowed history', unit: 'rows' },
  { key: 'bridge_log_limit', label: 'Bridge log', unit: 'rows' },
  { key: 'bridge_timeout_secs', label: 'Bridge script timeout', unit: 'seconds' },
  { key: 'clipboard_ttl_secs', label: 'Clipboard lifetime', unit: 'seconds' },
  { key: 'clipboard_max_bytes', label: 'Clipboard size limit', unit: 'bytes' },
  { key: 'clipboard_write', label: 'Barrels write the clipboard' },
];

export function Runtime(): ReactNode {
  return <ValueList settings={LIVE_SETTINGS} changeKeys={['enter', 'space', 'e']} />;
}
