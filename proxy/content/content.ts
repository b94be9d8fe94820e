/** What a request's body does, for the rules that ask and for the user: its MCP calls, its push, its GraphQL. */
import { isPushPath } from '../../src/policy/content-rules.ts';
import type { Policy, PolicyRequest } from '../../src/policy/policy.ts';
import { LIMITS } from '../../src/protocol/limits.ts';
import type { ShownContent } from '../../src/protocol/request-content.ts';
import type { Body } from '../body.ts';
import { encodingOf, headerValues, type ClientRequest } from '../message.ts';
import type { Target } from '../target.ts';
import { readPush } from './git-push.ts';
import { readGraphql } from './graphql.ts';
import { isUtf8, looksLikeMcp, mcpCalls } from './mcp.ts';

const SHOWN = { entries: 20, refs: 100, characters: 256 };

export interface Wanted {
  mcp: boolean;
  push: boolean;
  graphql: boolean;
  /** A rule depends on it, and not only what is shown. */
  decides: boolean;
}

/** Undefined for the common request, which is not read at all. */
export function contentToRead(policy: Policy, asked: PolicyRequest, request: ClientRequest): Wanted | undefined {
  const rules = policy.contentRules(asked);
  if (rules.length === 0 && !request.body) return undefined;
  const has = (key: 'mcpTools' | 'gitRefs' | 'graphql'): boolean => rules.some((rule) => rule[key]);
  const push = has('gitRefs') ? isPushPath(asked.path) : asked.path.endsWith('/git-receive-pack');
  const mcp = has('mcpTools') || looksLikeMcp(request.headers);
  const graphql = has('graphql') || asked.path.endsWith('/graphql');
  return push || mcp || graphql
    ? { mcp, push, graphql, decides: push || has('mcpTools') || has('graphql') }
    : undefined;
}

/** The body, decoded, if all of it has arrived and it is text within the limit. */
export function wholeText({ headers }: ClientRequest, body: Body): Buffer | undefined {
  const readable = body.complete && body.size <= LIMITS.inspectedBodyBytes && isUtf8(headers);
  return readable ? body.decoded(encodingOf(headers), LIMITS.inspectedBodyBytes) : undefined;
}

/** A WebSocket's messages are not inspected, so what they do is unknown. */
export function readContent(
  wanted: Wanted,
  request: ClientRequest,
  target: Target,
  body?: Body,
): Pick<PolicyRequest, 'mcp' | 'push' | 'graphql'> {
  const empty = request.protocol === 'websocket' ? undefined : Buffer.alloc(0);
  const text = body && (wanted.mcp || wanted.graphql) ? wholeText(request, body) : empty;
  const start = wanted.push ? body?.decoded(encodingOf(request.headers), LIMITS.inspectedBodyBytes) : undefined;
  const contentTypes = headerValues(request.headers, 'content-type');
  return {
    ...(wanted.mcp && { mcp: text ? mcpCalls(text) : 'unreadable' }),
    ...(wanted.push && { push: start ? readPush(start) : 'unreadable' }),
    ...(wanted.graphql && {
      graphql: text ? readGraphql({ search: target.query, contentTypes, body: text }) : 'unreadable',
    }),
  };
}

/** Cut to a size for the screen and the log. Deletions and mutations come first, so that the cut never hides them. */
export function shownContent({ mcp, push, graphql, path }: PolicyRequest): ShownContent | undefined {
  if (!mcp && !push && !graphql) return undefined;
  const cut = (text: string): string => text.slice(0, SHOWN.characters);
  const some = (names: string[]): string[] => [
    ...names.slice(0, SHOWN.entries).map(cut),
    ...(names.length > SHOWN.entries ? ['…'] : []),
  ];
  const shown: ShownContent = {};
  if (Array.isArray(mcp) && mcp.length > 0) shown.mcp = mcp.slice(0, SHOWN.entries).map((name) => name.slice(0, 128));
  if (typeof push === 'object') {
    const refs = push.refs.toSorted((a, b) => Number(b.change === 'delete') - Number(a.change === 'delete'));
    shown.push = {
      repository: cut(path.replace(/^\/|(\.git)?\/git-receive-pack$/g, '')),
      refs: refs.slice(0, SHOWN.refs).map(({ ref, change }) => ({ ref: cut(ref), change })),
      options: push.options,
      ...(refs.length > SHOWN.refs && { more: refs.length - SHOWN.refs }),
    };
  }
  if (Array.isArray(graphql) && graphql.length > 0) {
    shown.graphql = (['mutation', 'query'] as const).flatMap((type) => {
      const fields = graphql.flatMap((one) => (one.type === type ? one.fields : []));
      return fields.length > 0 ? [{ type, fields: some([...new Set(fields)]) }] : [];
    });
  }
  return shown;
}
