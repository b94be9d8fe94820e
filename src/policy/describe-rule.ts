import type { Rule } from '../protocol/rule.ts';

export function describeRule({ methods, host, ports, path, mcpTools, gitRefs, graphql, inspect }: Rule): string {
  const where = `${host}${ports && ports.join() !== '443' ? `:${ports.join(',')}` : ''}${path ?? ''}`;
  return [
    methods?.join(','),
    where,
    mcpTools && `(MCP tools ${mcpTools.join(', ')})`,
    gitRefs && `(git, pushes to ${gitRefs.join(', ')})`,
    graphql && `(GraphQL ${graphql})`,
    inspect === false && '(not inspected)',
  ]
    .filter(Boolean)
    .join(' ');
}
