import { parseTree, type Node } from 'jsonc-parser';
import type { McpCalls } from '../../src/policy/content-rules.ts';
import { headerValues } from '../message.ts';

/** Whether to read the body just to log its MCP calls. Rules do not rely on this, since a client can lie. */
export function looksLikeMcp(headers: string[]): boolean {
  if (headerValues(headers, 'mcp-protocol-version').length || headerValues(headers, 'mcp-session-id').length)
    return true;
  return headerValues(headers, 'accept').some((value) => value.includes('application/json, text/event-stream'));
}

/** A server that honours another charset would read another tool's name from the same bytes. */
export const isUtf8 = (headers: string[]): boolean =>
  headerValues(headers, 'content-type').every((type) => !/charset(?!="?utf-?8"?\s*(;|$))/i.test(type));

/** The tools that a JSON-RPC message or batch calls. */
export function mcpCalls(body: Buffer): McpCalls {
  if (body.length === 0) return [];
  try {
    const text = new TextDecoder('utf-8', { fatal: true }).decode(body);
    JSON.parse(text);
    const root = parseTree(text)!;
    return (root.type === 'array' ? root.children! : [root]).flatMap((message) => {
      if (member(message, 'jsonrpc') === undefined) throw new Error('not JSON-RPC');
      const method: unknown = member(message, 'method')?.value;
      if (method === undefined && member(message, 'method')) throw new Error('not a name');
      if (String(method).toLowerCase() !== 'tools/call') return [];
      const name: unknown = member(member(message, 'params'), 'name')?.value;
      if (typeof name !== 'string') throw new Error('no name');
      return [name];
    });
  } catch {
    // This matches every `deny` and `ask` on MCP tools, and no `allow`.
    return 'unreadable';
  }
}

/** Parsers differ on repeated keys, and Go's ignores letter case, so either could hide the tool that really runs. */
function member(object: Node | undefined, key: string): Node | undefined {
  if (object?.type !== 'object') throw new Error('not an object');
  const keyOf = (property: Node): string => property.children![0]!.value as string;
  const found = object.children!.filter((property) => keyOf(property).toUpperCase() === key.toUpperCase());
  if (found.length > 1 || (found[0] && keyOf(found[0]) !== key)) throw new Error('ambiguous');
  return found[0]?.children![1];
}
