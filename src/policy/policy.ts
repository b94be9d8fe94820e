import { compileGlob } from './glob.ts';
import type { Endpoint } from './host-name.ts';
import { hasHiddenDotSegment, pathVariants } from './path.ts';
import { RuleIndex, type IndexedRule } from './rule-index.ts';
import { hostOfServiceName } from './service-name.ts';
import type { Grant, Rule } from '../protocol/rule.ts';

export interface Requester {
  name: string;
  tool: string;
  workspace: string;
}

/** The MCP tools that a body calls: none for other traffic, `unreadable` when Cooper cannot be sure. */
export type McpCalls = string[] | 'unreadable';

export interface PolicyRequest extends Endpoint {
  barrel: Requester;
  method: string;
  /** Without the query. */
  path: string;
  mcp?: McpCalls;
  /** Methods that a header such as X-HTTP-Method-Override asks the origin to use instead. */
  overrides?: string[];
}

export interface PolicyDecision {
  action: Rule['action'];
  /** Neither is set when nothing matched. */
  rule?: Rule;
  grant?: Grant;
}

const WEB_PORTS = [80, 443];
const USER_KINDS = ['rule', 'whitelist'];
const PRECEDENCE = { deny: 0, ask: 1, allow: 2 };

/** Deny beats ask, ask beats allow and grants, and what nothing covers is held. */
export class Policy {
  grants: Grant[] = [];
  readonly #all: RuleIndex;
  readonly #named: RuleIndex;
  readonly #paths: RuleIndex;
  readonly #mcp: RuleIndex;
  readonly #tunnels: RuleIndex;

  constructor(rules: Rule[]) {
    this.#all = new RuleIndex(rules);
    this.#mcp = new RuleIndex(rules.filter((rule) => rule.mcpTools));
    this.#tunnels = new RuleIndex(rules.filter((rule) => rule.inspect === false));
    this.#paths = hostIndex(rules.filter((rule) => rule.path !== undefined));
    this.#named = hostIndex(rules.filter(({ action, kind }) => action !== 'deny' && USER_KINDS.includes(kind)));
  }

  decide(request: PolicyRequest): PolicyDecision {
    const decision = this.#decide(request);
    if (!request.overrides) return decision;
    const others = request.overrides.map((method) => this.#decide({ ...request, method }));
    return [decision, ...others].sort((a, b) => PRECEDENCE[a.action] - PRECEDENCE[b.action])[0]!;
  }

  #decide(request: PolicyRequest): PolicyDecision {
    const variants = pathVariants(request.path);
    // A path with hidden dot segments matches every `deny` and `ask` that has a path, and no such `allow`.
    const ambiguous = hasHiddenDotSegment(variants);
    let best: IndexedRule | undefined;
    for (const entry of ambiguous ? this.#all.forHost(request.host) : this.#all.forRequest(request.host, variants)) {
      const { rule, matchesPath } = entry;
      if ((best && !outranks(entry, best)) || !matchesRequest(rule, request)) continue;
      if (!matchesPath || (ambiguous ? rule.action !== 'allow' : matchesPath(variants))) best = entry;
    }
    return this.#withGrants(best?.rule, request.barrel, request, request.method);
  }

  /** Whether rules look at this host's paths. The origin must then get the path with its dot segments resolved. */
  hasPathRules(host: string): boolean {
    return this.#paths.forHost(host).length > 0;
  }

  /** Whether the decision depends on which MCP tool the body calls. */
  needsMcp(request: PolicyRequest): boolean {
    const entries = this.#mcp.forHost(request.host);
    return entries.some((entry) => applies(entry.rule, request.barrel, request.port));
  }

  /**
   * How to treat a connection without decrypting it. Undefined means that it must be decrypted: no rule asks for a
   * tunnel, or a restriction needs to see methods and paths. `opaque` says that it is not HTTP at all.
   */
  decideTunnel(barrel: Requester, target: Endpoint, opaque = false): PolicyDecision | undefined {
    const covers = (entry: IndexedRule): boolean => applies(entry.rule, barrel, target.port);
    const tunnels = this.#tunnels.forHost(target.host).filter(covers);
    if (tunnels.length === 0 && !opaque) return undefined;
    const restrictions = this.#all
      .forHost(target.host)
      .filter((entry) => entry.rule.action !== 'allow' && covers(entry));
    if (!opaque && restrictions.some(({ rule }) => rule.methods ?? rule.path ?? rule.mcpTools)) return undefined;
    const [best] = [...tunnels, ...restrictions].sort((a, b) => (outranks(a, b) ? -1 : 1));
    return this.#withGrants(best?.rule, barrel, target, 'CONNECT');
  }

  /** Whether the rules for this port are written for HTTP, so that a silent client is probably just slow. */
  expectsHttp(barrel: Requester, target: Endpoint): boolean {
    const isForHttp = (rule: Rule): unknown => rule.action === 'allow' || (rule.methods ?? rule.path ?? rule.mcpTools);
    return this.#all
      .forHost(target.host)
      .some(({ rule }) => rule.inspect !== false && isForHttp(rule) && applies(rule, barrel, target.port));
  }

  /** A DNS name is allowed if some request to its host would be, since that request would look the host up too. */
  decideLookup(barrel: Requester, name: string): PolicyDecision {
    const host = hostOfServiceName(name);
    const decide = (port: number, method: string, path = '/'): PolicyDecision =>
      method === 'CONNECT'
        ? this.decideTunnel(barrel, { host, port }, true)!
        : this.decide({ barrel, host, port, method, path });
    const decisions = [
      ...this.#all.forHost(host).flatMap(({ rule }) => {
        const methods = rule.inspect === false ? ['CONNECT'] : (rule.methods ?? ['GET']);
        return (rule.ports ?? WEB_PORTS).flatMap((port) => methods.map((method) => decide(port, method, rule.path)));
      }),
      ...this.grants.filter((grant) => grant.host === host).map(({ port, method }) => decide(port, method)),
    ];
    const first = (wanted: string): PolicyDecision | undefined => decisions.find(({ action }) => action === wanted);
    return first('allow') ?? first('deny') ?? { action: 'ask' };
  }

  /** Private addresses are only for hosts that the user's own configuration names. */
  allowsPrivateAddress(barrel: Requester, target: Endpoint): boolean {
    return this.#named.forHost(target.host).some((entry) => applies(entry.rule, barrel, target.port));
  }

  #withGrants(rule: Rule | undefined, barrel: Requester, target: Endpoint, method: string): PolicyDecision {
    if (rule?.action === 'deny') return { action: 'deny', rule };
    const grants = this.grants.filter((grant) => grantCovers(grant, barrel.name, target, method));
    const denial = grants.find((grant) => grant.action === 'deny');
    if (denial) return { action: 'deny', grant: denial };
    if (rule) return { action: rule.action, rule };
    return grants[0] ? { action: 'allow', grant: grants[0] } : { action: 'ask' };
  }
}

export function grantCovers(grant: Grant, barrel: string, target: Endpoint, method: string): boolean {
  if (grant.barrel !== barrel || grant.host !== target.host) return false;
  return grant.action === 'deny' || (grant.port === target.port && grant.method === method);
}

function outranks(a: IndexedRule, b: IndexedRule): boolean {
  return (PRECEDENCE[a.rule.action] - PRECEDENCE[b.rule.action] || a.order - b.order) < 0;
}

/** An index for lookups that ignore the path, in which rules that differ only by path are merged. */
function hostIndex(rules: Rule[]): RuleIndex {
  const distinct = new Map(rules.map((rule) => [`${rule.host} ${rule.ports} ${rule.tools} ${rule.workspace}`, rule]));
  return new RuleIndex([...distinct.values()].map((rule) => ({ ...rule, path: undefined })));
}

function applies(rule: Rule, barrel: Requester, port: number): boolean {
  return (
    (rule.ports ?? WEB_PORTS).includes(port) &&
    (!rule.tools || rule.tools.includes(barrel.tool)) &&
    (!rule.workspace || barrel.workspace === rule.workspace)
  );
}

function matchesRequest(rule: Rule, request: PolicyRequest): boolean {
  return (
    applies(rule, request.barrel, request.port) &&
    (!rule.methods || rule.methods.includes(request.method)) &&
    matchesMcp(rule, request)
  );
}

/** An `allow` also covers the handshake and the listings, without which no tool could be called. */
function matchesMcp(rule: Rule, { mcp = [] }: PolicyRequest): boolean {
  if (!rule.mcpTools) return true;
  if (mcp === 'unreadable') return rule.action !== 'allow';
  const listed = (name: string): boolean =>
    rule.mcpTools!.some((glob) => compileGlob(glob.replace(/\*+/g, '**'))(name));
  return rule.action === 'allow' ? mcp.every(listed) : mcp.some(listed);
}
