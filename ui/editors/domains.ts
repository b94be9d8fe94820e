import { domainEntry, type DomainEntry } from '../../src/config/entries.ts';
import { fact } from '../text/facts.ts';
import { clipStart } from '../text/fit.ts';
import { dim } from '../text/line.ts';
import type { EntryKind } from './entries.tsx';
import { checkWith } from './settings.ts';

function reach({ domain, include_subdomains }: DomainEntry): string {
  if (domain.startsWith('*.')) return 'subdomains only';
  return include_subdomains || domain.startsWith('.') ? 'it and its subdomains' : 'this name only';
}

export const DOMAINS: EntryKind<DomainEntry> = {
  noun: 'domain',
  purpose:
    "Every barrel may send anything to a whitelisted domain, with no prompt. Each agent's own hosts are allowed already.",
  read: (config) => config.whitelisted_domains,
  write: (entries) => ({ whitelisted_domains: entries }),
  nameOf: ({ domain }) => domain,
  columns: [
    { title: 'Domain', width: 30, grow: 1, cell: ({ domain }, width) => clipStart(domain, width) },
    { title: 'Covers', width: 21, grow: 1, cell: (entry) => dim(reach(entry)) },
  ],
  detail: (entry) => [fact('Allows', `Any request to ${entry.domain} (${reach(entry)}), on ports 80 and 443.`)],
  fields: [
    { name: 'domain', label: 'Domain', hint: 'Such as api.example.com' },
    { name: 'include_subdomains', label: 'Subdomains too', options: ['no', 'yes'] },
  ],
  valuesOf: ({ domain, include_subdomains }) => ({ domain, include_subdomains: include_subdomains ? 'yes' : 'no' }),
  check(values, old, others) {
    const checked = checkWith(domainEntry, { ...old, ...values, source: 'user' });
    const isListed = 'value' in checked && others.some(({ domain }) => domain === checked.value.domain);
    return isListed ? { problems: { domain: 'is on the whitelist already' } } : checked;
  },
};
