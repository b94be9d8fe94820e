/** What in a held request deserves a second look. */
import { distance } from 'fastest-levenshtein';
import { domainToUnicode } from 'node:url';
import { parse } from 'tldts';
import type { HeldRequest } from '../../protocol/link.ts';
import type { RiskFlag } from '../../store/requests.ts';

const UPLOAD_BYTES = 1024;
const MAX_FAMILIAR = 5000;

const WELL_KNOWN = [
  'github.com',
  'githubusercontent.com',
  'gitlab.com',
  'npmjs.org',
  'npmjs.com',
  'pypi.org',
  'pythonhosted.org',
  'golang.org',
  'crates.io',
  'google.com',
  'googleapis.com',
  'docker.io',
  'docker.com',
  'debian.org',
  'microsoft.com',
];

/** With look-alike characters folded together. */
const blurred = (name: string): string =>
  name.replace(/rn/g, 'm').replace(/vv/g, 'w').replace(/[1i]/g, 'l').replace(/0/g, 'o').replace(/-/g, '');

/** The hosts that rules name or that have been allowed. */
export class KnownHosts {
  readonly #hosts = new Set<string>();
  /** Registrable domain, and its name without the suffix. */
  readonly #domains = new Map<string, string>();

  constructor() {
    for (const domain of WELL_KNOWN) this.#addDomain(domain);
  }

  add(host: string): void {
    if (this.#hosts.has(host) || this.#hosts.size >= MAX_FAMILIAR) return;
    this.#hosts.add(host);
    this.#addDomain(host);
  }

  riskFlagsFor(request: HeldRequest): RiskFlag[] {
    const overBudget: RiskFlag = { kind: 'budget', text: 'the barrel is over its token budget' };
    // The rest would only describe an agent's ordinary request to its provider.
    if (request.budget?.isOnlyReason) return [overBudget];
    const marks: [RiskFlag['kind'], string | false | undefined][] = [
      [overBudget.kind, request.budget && overBudget.text],
      ['credential', request.foreign && 'carries a credential that is not known to be yours'],
      ['key', request.carriesKey && 'carries something shaped like a key'],
      ['look-alike', this.#lookAlike(request.host)],
      [
        'upload',
        (request.bodyBytes >= UPLOAD_BYTES ||
          !request.bodySizeKnown ||
          (request.bodyBytes > 0 && /^(PUT|PATCH)$/.test(request.method))) &&
          'uploads data',
      ],
      ['tunnel', request.method === 'CONNECT' && 'a tunnel: Cooper cannot see inside'],
      ['new-host', !this.#hosts.has(request.host) && 'a host never seen before'],
    ];
    return marks.flatMap(([kind, text]) => (text ? [{ kind, text }] : []));
  }

  #addDomain(host: string): void {
    const { domain, domainWithoutSuffix } = parse(host);
    if (domain && domainWithoutSuffix) this.#domains.set(domain, domainWithoutSuffix);
  }

  #lookAlike(host: string): string | undefined {
    const { domain, domainWithoutSuffix: name } = parse(host);
    if (/(^|\.)xn--/.test(host) && !this.#hosts.has(host))
      return `letters outside ASCII: reads as ${domainToUnicode(host)}`;
    if (!domain || !name || this.#domains.has(domain)) return undefined;
    for (const [known, knownName] of this.#domains) {
      const embedded = `.${host}`.replaceAll('-', '.').includes(`.${known}.`);
      const near =
        knownName.length >= 5 &&
        name !== knownName &&
        distance(blurred(name), blurred(knownName)) <= (knownName.length >= 9 ? 2 : 1);
      const swapped =
        name.length >= 4 && distance(name, knownName) === 2 && [...name].sort().join() === [...knownName].sort().join();
      if (embedded || near || swapped || distance(domain, known) === 1) return `looks like ${known}`;
    }
    return undefined;
  }
}
