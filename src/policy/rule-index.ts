import { compileGlob, literalPrefix } from './glob.ts';
import { patternsFor } from './host-name.ts';
import { normalizeGlob } from './path.ts';
import type { Rule } from '../protocol/rule.ts';

export interface IndexedRule {
  rule: Rule;
  order: number;
  matchesPath?: (variants: string[]) => boolean;
}

/** The rules of one host pattern, keyed by the text before their glob's first star. */
interface HostRules {
  all: IndexedRule[];
  byPrefix: Map<string, IndexedRule[]>;
  prefixLengths: Set<number>;
}

const CACHED_HOSTS = 1000;

/** Finds the few rules that can match a request, in time that does not grow with the number of rules. */
export class RuleIndex {
  readonly #patterns = new Map<string, HostRules>();
  readonly #hosts = new Map<string, HostRules[]>();

  constructor(rules: Rule[]) {
    rules.forEach((rule, order) => {
      const host: HostRules = this.#patterns.get(rule.host) ?? {
        all: [],
        byPrefix: new Map(),
        prefixLengths: new Set(),
      };
      this.#patterns.set(rule.host, host);
      const glob = rule.path === undefined ? undefined : normalizeGlob(rule.path);
      const entry = { rule, order, matchesPath: glob === undefined ? undefined : pathMatcher(rule, glob) };
      const prefix = literalPrefix(glob ?? '')
        .replace(/\/$/, '')
        .toLowerCase();
      host.all.push(entry);
      host.prefixLengths.add(prefix.length);
      if (!host.byPrefix.get(prefix)?.push(entry)) host.byPrefix.set(prefix, [entry]);
    });
  }

  forHost(host: string): IndexedRule[] {
    const matching = this.#matching(host);
    return matching.length > 1 ? matching.flatMap(({ all }) => all) : (matching[0]?.all ?? []);
  }

  /** The result may hold a rule twice. */
  forRequest(host: string, variants: string[]): IndexedRule[] {
    const found: IndexedRule[] = [];
    for (const rules of this.#matching(host)) {
      for (const variant of variants) {
        const lower = variant.toLowerCase();
        for (const length of rules.prefixLengths) {
          if (length > lower.length) continue;
          for (const entry of rules.byPrefix.get(lower.slice(0, length)) ?? []) found.push(entry);
        }
      }
    }
    return found;
  }

  #matching(host: string): HostRules[] {
    let matching = this.#hosts.get(host);
    if (!matching) {
      if (this.#hosts.size >= CACHED_HOSTS) this.#hosts.clear();
      matching = patternsFor(host).flatMap((pattern) => this.#patterns.get(pattern) ?? []);
      this.#hosts.set(host, matching);
    }
    return matching;
  }
}

function pathMatcher(rule: Rule, glob: string): (variants: string[]) => boolean {
  if (rule.action === 'allow') {
    const matches = compileGlob(glob);
    return (variants) => variants.every(matches);
  }
  // Many servers ignore letter case and a final slash, so neither may get a request past a restriction.
  const matches = compileGlob(glob.toLowerCase());
  return (variants) =>
    variants.some((variant) => matches(variant.toLowerCase()) || matches(variant.toLowerCase().replace(/\/$/, '')));
}
