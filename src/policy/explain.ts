import { describeRule } from './describe-rule.ts';
import { classifyAddress } from './address.ts';
import { normalizeHost } from './host-name.ts';
import { Policy, type Requester, type PolicyRequest } from './policy.ts';
import type { Grant, Rule } from '../protocol/rule.ts';

const PORTS: Record<string, number> = { 'http:': 80, 'ws:': 80, 'https:': 443, 'wss:': 443, 'ssh:': 22 };
const OUTCOMES = { allow: 'allowed', deny: 'denied', ask: 'held' };

/** The code makes `cooper why` exit as for any other mistake in a command line. */
class InvalidRequest extends Error {
  readonly code = 'USAGE';
}

export interface Explanation {
  action: 'allow' | 'deny' | 'ask';
  /** The id of the rule or grant that decides, if there is one. */
  rule: string | null;
  text: string;
}

export interface PolicyContext {
  rules: Rule[];
  grants: Grant[];
  locked: boolean;
  barrel: Requester;
}

export interface TypedRequest {
  method: string;
  url: string;
  mcpTool?: string;
  gitRef?: string;
  graphql?: 'query' | 'mutation';
}

export function parseRequest(request: TypedRequest): Omit<PolicyRequest, 'barrel'> & { opaque: boolean } {
  const typed = request.url.includes('://') ? request.url : `https://${request.url}`;
  const url = URL.canParse(typed) ? new URL(typed) : undefined;
  const host = url && normalizeHost(url.hostname);
  const port = url && (Number(url.port) || PORTS[url.protocol]);
  const method = request.method.toUpperCase();
  if (!host || !port || !/^[A-Z-]+$/.test(method))
    throw new InvalidRequest('Give a method and a URL, such as: cooper why GET https://example.com/');
  // As it was typed: the URL parser would tidy away some of what the policy looks at.
  const path = Buffer.from(/^[^/]*\/\/[^/?#]*([^?#]*)/.exec(typed)?.[1] || '/').toString('latin1');
  const opaque = method === 'CONNECT' || !/^(http|ws)s?:$/.test(url.protocol);
  const { mcpTool, gitRef, graphql } = request;
  const ref = gitRef?.replace(/^:/, '').replace(/^(?!refs\/)/, 'refs/heads/');
  const content: Partial<PolicyRequest> = {
    mcp: mcpTool ? [mcpTool] : undefined,
    push: ref ? { refs: [{ ref, change: gitRef!.startsWith(':') ? 'delete' : 'move' }], options: false } : undefined,
    graphql: graphql && [{ type: graphql, fields: [] }],
  };
  if (graphql && !['query', 'mutation'].includes(graphql))
    throw new InvalidRequest('--graphql takes query or mutation.');
  return { ...content, method, host, port, path, opaque };
}

/** What the proxy would decide, by the same policy. */
export function explain({ rules, grants, locked, barrel }: PolicyContext, request: TypedRequest): Explanation {
  const { opaque, ...target } = parseRequest(request);
  const { host } = target;
  if (locked)
    return { action: 'deny', rule: null, text: 'denied: all traffic is locked. `cooper unlock` undoes that.' };

  const policy = new Policy(rules);
  policy.grants = grants;
  const { action, rule, grant, profile } =
    policy.decideTunnel(barrel, target, opaque) ?? policy.decide({ barrel, ...target });
  const addressClass = /^[\d.]+$|:/.test(host) ? classifyAddress(host, []) : 'public';
  if (addressClass === 'forbidden' || (addressClass === 'private' && !policy.allowsPrivateAddress(barrel, target))) {
    const why =
      addressClass === 'private'
        ? 'is a private address that your configuration does not name'
        : 'is an address that barrels never reach';
    return { action: 'deny', rule: null, text: `denied: ${host} ${why}.` };
  }
  if (profile) {
    const why = action === 'allow' ? 'as long as its address is public' : 'which asks no questions';
    return { action, rule: `profile ${profile}`, text: `${OUTCOMES[action]} by the profile ${profile}, ${why}.` };
  }
  if (rule)
    return { action, rule: rule.id, text: `${OUTCOMES[action]} by ${rule.id}: ${rule.action} ${describeRule(rule)}` };
  if (grant) return { action, rule: grant.id, text: `${OUTCOMES[action]} by ${grant.id}, for ${grant.barrel}` };
  return { action, rule: null, text: 'held: no rule covers it, so you would be asked.' };
}
