import { compileGlob } from './glob.ts';
import type { Endpoint } from './host-name.ts';
import { pathReadings } from './path.ts';
import { RuleIndex, type IndexedRule } from './rule-index.ts';
import type { Grant, Rule } from './rule.ts';

export interface Asker {
  name: string;
  tool: string;
  workspace: string;
}

/** The MCP tools that a body calls: none for other traffic, `unreadable` when Cooper cannot be sure. */
export type McpCalls = string[] | 'unreadable';

export interface Question extends Endpoint {
  barrel: Asker;
  method: string;
  /** Without the query. */
  path: string;
  mcp?: McpCalls;
}

export interface Ruling {
  action: Rule['action'];
  /** Neither is set when nothing matched. */
  rule?: Rule;
  grant?: Grant;
}

const WEB_PORTS = [80, 443];
const STRENGTH = { deny: 0, ask: 1, allow: 2 };

/** Deny beats ask, ask beats allow and grants, and what nothing covers is held. */
export class Policy {
  grants: Grant[] = [];
  readonly #all: RuleIndex;
  readonly #named: RuleIndex;
  readonly #mcp: RuleIndex;
  readonly #tunnels: RuleIndex;

  constructor(rules: Rule[]) {
    this.#all = new RuleIndex(rules);
    this.#mcp = new RuleIndex(rules.filter((rule) => rule.mcpTools));
    this.#tunnels = new RuleIndex(rules.filter((rule) => rule.inspect === false));
    const named = rules.filter((rule) => rule.action !== 'deny' && (rule.kind === 'rule' || rule.kind === 'whitelist'));
    const distinct = new Map(named.map((rule) => [`${rule.host} ${rule.ports} ${rule.tools} ${rule.workspace}`, rule]));
    this.#named = new RuleIndex([...distinct.values()].map((rule) => ({ ...rule, path: undefined })));
  }

  decide(question: Question): Ruling {
    const readings = pathReadings(question.path);
    const matching = this.#all
      .forRequest(question.host, readings)
      .filter((entry) => matchesRequest(entry, question, readings) && matchesMcp(entry.rule, question));
    return this.#withGrants(strongest(matching), question.barrel, question, question.method);
  }

  /** Whether the decision depends on which MCP tool the body calls. */
  needsMcp(question: Question): boolean {
    const entries = this.#mcp.forHost(question.host);
    return entries.some((entry) => applies(entry.rule, question.barrel, question.port));
  }

  /**
   * How to treat a connection without decrypting it. Undefined means that it must be decrypted: no rule asks for a
   * tunnel, or a restriction needs to see methods and paths. `opaque` says that it is not HTTP at all.
   */
  decideTunnel(barrel: Asker, target: Endpoint, opaque = false): Ruling | undefined {
    const covers = (entry: IndexedRule): boolean => applies(entry.rule, barrel, target.port);
    const tunnels = this.#tunnels.forHost(target.host).filter(covers);
    if (tunnels.length === 0 && !opaque) return undefined;
    const limits = this.#all.forHost(target.host).filter((entry) => entry.rule.action !== 'allow' && covers(entry));
    const whole = limits.filter(({ rule }) => !rule.methods && !rule.path && !rule.mcpTools);
    if (whole.length < limits.length && !opaque) return undefined;
    return this.#withGrants(strongest([...tunnels, ...limits]), barrel, target, 'CONNECT');
  }

  /** Private addresses are only for hosts that the user's own configuration names. */
  namesHost(barrel: Asker, target: Endpoint): boolean {
    return this.#named.forHost(target.host).some((entry) => applies(entry.rule, barrel, target.port));
  }

  #withGrants(rule: Rule | undefined, barrel: Asker, target: Endpoint, method: string): Ruling {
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

function strongest(entries: IndexedRule[]): Rule | undefined {
  return entries.sort((a, b) => STRENGTH[a.rule.action] - STRENGTH[b.rule.action] || a.order - b.order)[0]?.rule;
}

function applies(rule: Rule, barrel: Asker, port: number): boolean {
  return (
    (rule.ports ?? WEB_PORTS).includes(port) &&
    (!rule.tools || rule.tools.includes(barrel.tool)) &&
    (!rule.workspace || barrel.workspace === rule.workspace)
  );
}

function matchesRequest({ rule, matchesPath }: IndexedRule, question: Question, readings: string[]): boolean {
  return (
    applies(rule, question.barrel, question.port) &&
    (!rule.methods || rule.methods.includes(question.method)) &&
    (!matchesPath || matchesPath(readings))
  );
}

/** An `allow` also covers the handshake and the listings, without which no tool could be called. */
function matchesMcp(rule: Rule, { mcp = [] }: Question): boolean {
  if (!rule.mcpTools) return true;
  if (mcp === 'unreadable') return rule.action !== 'allow';
  const listed = (name: string): boolean =>
    rule.mcpTools!.some((glob) => compileGlob(glob.replace(/\*+/g, '**'))(name));
  return rule.action === 'allow' ? mcp.every(listed) : mcp.some(listed);
}
