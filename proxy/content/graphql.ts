/** Tells a GraphQL query from a mutation. Whatever a server could read in another way is unreadable. */
import { Kind } from 'graphql/language/kinds.js';
import { parse } from 'graphql/language/parser.js';
import { parseTree, type Node } from 'jsonc-parser';
import type { Operation } from '../../src/protocol/request-content.ts';

const MAX_TOKENS = 50_000;
/** Any other field may name a stored document, which would run in the place of `query`. */
const FIELDS = ['query', 'variables', 'operationName'];
/** Parsers differ on whether these end a comment. */
const ODD_CHARACTER = /[^\P{Cc}\t\n\r]|\r(?!\n)|[\u2028\u2029]/u;

export interface GraphqlRequest {
  /** The URL's query, with its question mark. */
  search: string;
  contentTypes: string[];
  body: Buffer;
}

/** Every operation in the URL and the body, whichever of them `operationName` selects. */
export function readGraphql({ search, contentTypes, body }: GraphqlRequest): Operation[] | 'unreadable' {
  try {
    const documents = [...inUrl(search, body.length > 0), ...(body.length > 0 ? inBody(contentTypes, body) : [])];
    let tokensLeft = MAX_TOKENS;
    return documents.flatMap((text) => {
      if (ODD_CHARACTER.test(text) || tokensLeft <= 0) throw new Error('ambiguous or too long');
      const document = parse(text, { noLocation: true, maxTokens: tokensLeft });
      tokensLeft -= document.tokenCount ?? text.length;
      return document.definitions.flatMap((definition): Operation[] => {
        if (definition.kind === Kind.FRAGMENT_DEFINITION) return [];
        if (definition.kind !== Kind.OPERATION_DEFINITION || definition.operation === 'subscription')
          throw new Error('neither a query nor a mutation');
        const fields = definition.selectionSet.selections.map((one) =>
          one.kind === Kind.FIELD ? one.name.value : '…',
        );
        return [{ type: definition.operation === 'query' ? 'query' : 'mutation', fields }];
      });
    });
  } catch {
    // This matches every `deny` and `ask` with `graphql`, and no `allow`.
    return 'unreadable';
  }
}

/** Rails, for one, prefers the URL's parameters to the body's. */
function inUrl(search: string, hasBody: boolean): string[] {
  const parameters = [...new URLSearchParams(search.replaceAll(';', '&'))];
  const namesDocument = parameters.some(([name]) => /^(query|extensions|(doc\w*)?id)\b/i.test(name));
  if (!hasBody && !namesDocument) return [];
  if (search.includes(';') || parameters.some(([name]) => !FIELDS.includes(name))) throw new Error('unknown field');
  return parameters.flatMap(([name, value]) => (name === 'query' ? [value] : []));
}

function inBody([type = '', ...others]: string[], body: Buffer): string[] {
  const text = new TextDecoder('utf-8', { fatal: true }).decode(body);
  if (others.length > 0) throw new Error('two types');
  if (/^application\/graphql\s*(;|$)/i.test(type)) return [text];
  // `curl -d` calls its JSON a form. With no separator, a form has no second field.
  const isOneField = /^(application\/x-www-form-urlencoded)?$/i.test(type) && !/[&;]/.test(text);
  if (!isOneField && !/^application\/json\s*(;|$)/i.test(type)) throw new Error('not JSON');
  JSON.parse(text);
  const root = parseTree(text)!;
  return (root.type === 'array' ? root.children! : [root]).map(queryOf);
}

function queryOf(request: Node): string {
  const queries = membersOf(request).flatMap(([name, value]) => {
    const isLabel = name === 'extensions' && membersOf(value).every(([inner]) => inner === 'clientLibrary');
    if (!isLabel && !FIELDS.includes(name)) throw new Error('unknown field');
    return name === 'query' ? [value] : [];
  });
  if (queries.length !== 1 || queries[0]!.type !== 'string') throw new Error('not one query');
  return queries[0]!.value as string;
}

function membersOf(object: Node): [string, Node][] {
  if (object.type !== 'object') throw new Error('not an object');
  return object.children!.map(({ children }) => [children![0]!.value as string, children![1]!]);
}
