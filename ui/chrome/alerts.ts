/** Alerts show one at a time, the oldest first, so that a key never acts on one that has just arrived. */
import type { Commands } from '../../src/store/commands.ts';
import type { Alert } from '../../src/store/lifecycle.ts';
import type { Bindings } from '../keymap.ts';
import { rule, wrap } from '../text/fit.ts';
import { clock, shortBarrel } from '../text/format.ts';
import { accent, dim, line, toned, warn, type Line } from '../text/line.ts';
import { urlLine } from '../text/url.ts';

const MOST_LINES = 4;

export function alertLines(alerts: Alert[], width: number): Line[] {
  const [alert] = alerts;
  if (!alert) return [];
  const badge = toned('calling', alerts.length > 1 ? ` Alert 1 of ${alerts.length} ` : ' Alert ');
  const hints = line(alert.url && line(accent('o'), dim(' open  ')), accent('z'), dim(' dismiss'));
  const text = wrap(warn(alert.text), width - 4, { most: MOST_LINES + 1 });
  const shown =
    text.length > MOST_LINES ? [...text.slice(0, MOST_LINES - 1), line(text[MOST_LINES - 1], dim(' …'))] : text;
  return [
    rule(width, line(badge, ` ${clock(alert.time)} ${shortBarrel(alert.barrel)}`), hints),
    ...[...shown, ...(alert.url ? [urlLine(alert.url, width - 2)] : [])].map((part) => line('  ', part)),
  ];
}

export function alertKeys([alert]: Alert[], commands: Commands): Bindings {
  if (!alert) return [];
  return [
    Boolean(alert.url) && { keys: ['o'], help: "Open the alert's page", run: () => commands.openAlert(alert.id) },
    { keys: ['z'], help: 'Dismiss the alert', run: () => commands.dismissAlert(alert.id) },
  ];
}
