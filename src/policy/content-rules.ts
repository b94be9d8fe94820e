/** The keys of a rule that look into a body. What cannot be read meets every `deny` and `ask`, and no `allow`. */
import type { Operation, Push } from '../protocol/request-content.ts';
import type { Rule } from '../protocol/rule.ts';
import { compileGlob } from './glob.ts';
import { pathVariants } from './path.ts';

/** The MCP tools that a body calls: none for other traffic, `unreadable` when Cooper cannot be sure. */
export type McpCalls = string[] | 'unreadable';

export interface Content {
  method: string;
  /** Without the query. */
  path: string;
  mcp?: McpCalls;
  push?: Omit<Push, 'repository'> | 'unreadable';
  graphql?: Operation[] | 'unreadable';
}

/** What else git and git-lfs request in order to fetch and push. */
const GIT_REQUESTS: Record<string, RegExp> = {
  GET: /\/info\/(refs|lfs\/(locks|objects\/[0-9a-f]{64}))$/,
  POST: /\/(git-upload-pack|info\/lfs\/(objects\/batch|(locks\/|objects\/)?verify))$/,
  PUT: /\/info\/lfs\/objects\/[0-9a-f]{64}(\/\d+)?$/,
};

export const readsContent = (rule: Rule): boolean => Boolean(rule.mcpTools ?? rule.gitRefs ?? rule.graphql);

/** Whether any server could take the path for a push's. */
export const isPushPath = (path: string): boolean => pathVariants(path).some((one) => /git-receive-pack/i.test(one));

export const deletesRef = ({ push }: Content): boolean =>
  typeof push === 'object' && push.refs.some(({ change }) => change === 'delete');

/** Here a star stands for any text. */
const matchesName = (glob: string, name: string): boolean => compileGlob(glob.replace(/\*+/g, '**'))(name);

export const matchesContent = (rule: Rule, content: Content): boolean =>
  (!rule.mcpTools || matchesMcp(rule, rule.mcpTools, content)) &&
  (!rule.gitRefs || matchesPush(rule, rule.gitRefs, content)) &&
  (!rule.graphql || matchesGraphql(rule, content));

/** An `allow` also covers the handshake and the listings, without which no tool could be called. */
function matchesMcp({ action }: Rule, globs: string[], { mcp = [] }: Content): boolean {
  if (mcp === 'unreadable') return action !== 'allow';
  const listed = (name: string): boolean => globs.some((glob) => matchesName(glob, name));
  return action === 'allow' ? mcp.every(listed) : mcp.some(listed);
}

/** A short name is a branch. In a restriction it is a tag too, and letter case is ignored. */
function matchesPush({ action }: Rule, globs: string[], { method, path, push }: Content): boolean {
  const under = (...kinds: string[]): string[] =>
    globs.flatMap((glob) => (glob.startsWith('refs/') ? [glob] : kinds.map((kind) => `refs/${kind}/${glob}`)));
  if (action !== 'allow') {
    if (typeof push !== 'object') return isPushPath(path);
    const patterns = under('heads', 'tags').map((glob) => glob.toLowerCase());
    return push.refs.some(({ ref }) => patterns.some((glob) => matchesName(glob, ref.toLowerCase())));
  }
  const variants = pathVariants(path);
  if (!isPushPath(path))
    return Object.hasOwn(GIT_REQUESTS, method) && variants.every((one) => GIT_REQUESTS[method]!.test(one));
  if (typeof push !== 'object' || push.options || method !== 'POST') return false;
  const patterns = under('heads');
  return (
    variants.every((one) => one.endsWith('/git-receive-pack')) &&
    push.refs.every(({ ref }) => patterns.some((glob) => matchesName(glob, ref)))
  );
}

function matchesGraphql(rule: Rule, { method, graphql = [] }: Content): boolean {
  if (graphql === 'unreadable') return rule.action !== 'allow';
  const listed = ({ type }: Operation): boolean => type === rule.graphql;
  if (rule.action !== 'allow') return graphql.some(listed);
  return ['GET', 'POST'].includes(method) && graphql.length > 0 && graphql.every(listed);
}
