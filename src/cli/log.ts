import { once } from 'node:events';
import type { AuditEntry } from '../audit/entry.ts';
import { formatEntry } from '../audit/format.ts';
import { readAudit } from '../audit/reader.ts';
import { Suggestions } from '../audit/suggest.ts';
import type { Installation } from '../config/installation.ts';
import { codeOf, UsageError } from '../errors.ts';
import { matchesHost, normalizeHostPattern } from '../policy/host-name.ts';
import { printableJson } from '../text/printable.ts';
import { ask, unlessNotRunning } from '../control/client.ts';
import { pointInTime } from './operands.ts';

interface Options {
  json?: boolean;
  follow?: boolean;
  barrel?: string;
  host?: string;
  decision?: string;
  since?: string;
  until?: string;
  suggest?: boolean;
}

function filterOf({ barrel, host, decision, since, until }: Options): (entry: AuditEntry) => boolean {
  const pattern = host && normalizeHostPattern(host);
  if (host && !pattern)
    throw new UsageError(`--host takes a name such as example.com or .example.com, and not "${host}".`);
  const from = since ? pointInTime(since, '--since') : -Infinity;
  const to = until ? pointInTime(until, '--until') : Infinity;
  const hostOf = ({ url }: AuditEntry): string =>
    URL.canParse(url) ? new URL(url).hostname.replace(/^\[|\]$/g, '') : '';
  return (entry) =>
    (!barrel || entry.barrel.includes(barrel)) &&
    (!decision || entry.decision === decision) &&
    (!pattern || matchesHost(pattern, hostOf(entry))) &&
    (!(since || until) || (Date.parse(entry.time) >= from && Date.parse(entry.time) <= to));
}

export async function run(installation: Installation, options: Options): Promise<void> {
  const wanted = filterOf(options);
  const suggestions = options.suggest ? new Suggestions() : undefined;
  let count = 0;
  // The proxy reports in batches, and a request that has just ended should be here.
  await ask(installation, { type: 'flush' }).catch((error: unknown) => {
    // The log can be read with any supervisor or none. It may then lack the last moment's entries.
    if (codeOf(error) !== 'VERSION') unlessNotRunning(error);
  });
  for await (const batch of readAudit(installation.home, options.follow)) {
    const entries = batch.filter(wanted);
    count += entries.length;
    if (suggestions) entries.forEach((entry) => suggestions.add(entry));
    else if (
      !process.stdout.write(
        entries.map((entry) => `${options.json ? printableJson(entry) : formatEntry(entry)}\n`).join(''),
      )
    )
      await once(process.stdout, 'drain');
  }
  const rules = suggestions?.rules();
  if (rules)
    console.log(rules.length > 0 ? `[\n${rules.map((rule) => `  ${printableJson(rule)}`).join(',\n')}\n]` : '[]');
  if (options.json || !process.stderr.isTTY) return;
  if (rules)
    console.error(
      rules.length > 0
        ? 'Add those that you want to "rules" in config.json.'
        : 'You have approved no request that matches.',
    );
  else if (count === 0) console.error('The audit log has nothing that matches.');
}
