/** `up --headless`: the state that a panel shows, as a line for each event. */
import { formatEntry, localTime } from '../audit/format.ts';
import { maskUrl } from '../text/masking.ts';
import { printable } from '../text/printable.ts';
import type { State } from '../store/store.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';

// A reader that stalls must not fill the memory. The audit log still has everything.
const MAX_UNREAD_BYTES = 8 * 1024 * 1024;

function print(lines: string[]): void {
  if (lines.length > 0 && process.stdout.writable && process.stdout.writableLength < MAX_UNREAD_BYTES)
    process.stdout.write(`${lines.join('\n')}\n`);
}

function* changes(now: State, before: State): Generator<[kind: string, text: string]> {
  if (now.steps !== before.steps) {
    for (const { label, status, detail } of now.steps.filter((step) => !before.steps.includes(step))) {
      if (status === 'done') yield ['step', detail ? `${label}: ${detail}` : label];
      else if (status === 'running' && detail && /Step \d+\/\d+ :|^Pulling/.test(detail)) yield ['build', detail];
    }
  }
  if (now.phase === 'ready' && before.phase !== 'ready') yield ['ready', `Open a barrel with: ${now.about.cliCommand}`];
  if (now.proxy === 'running' && before.proxy === 'down') yield ['proxy', 'running again'];
  if (now.warnings !== before.warnings) {
    for (const [topic, text] of Object.entries(now.warnings))
      if (before.warnings[topic] !== text) yield ['warning', text];
  }
  if (now.barrels !== before.barrels) {
    const stateIn = ({ barrels }: State, name: string): string | undefined =>
      barrels.find((barrel) => barrel.name === name)?.state;
    for (const { name, state, workspace } of now.barrels)
      if (state === 'running' && stateIn(before, name) !== state) yield ['barrel', `${name} runs on ${workspace}`];
    for (const { name } of before.barrels) if (!stateIn(now, name)) yield ['barrel', `${name} stopped`];
  }
  const newest = now.pending.length > before.pending.length ? now.pending.at(-1) : undefined;
  if (newest)
    yield [
      'held',
      `${newest.id} ${newest.barrel} ${newest.method} ${maskUrl(newest.url)}${newest.budget ? ' (over token_budget)' : ''}`,
    ];
  const alert = now.alerts.at(-1);
  if (alert?.url && !before.alerts.includes(alert)) yield ['login', `${alert.barrel}: ${alert.text} ${alert.url}`];
}

export function printEvents(supervisor: Supervisor): void {
  supervisor.store.setState({ headless: true });
  supervisor.on('entries', (entries) => print(entries.map(formatEntry)));
  supervisor.store.subscribe((now, before) =>
    print(
      [...changes(now, before)].map(([kind, text]) => `${localTime(Date.now())} ${kind.padEnd(7)} ${printable(text)}`),
    ),
  );
}
