/** Which requests ask a barrel's provider for a model's response, and what such a request says of itself. */
import { matchesHost } from '../../src/policy/host-name.ts';
import { pathVariants } from '../../src/policy/path.ts';
import type { ProxyBarrel } from '../../src/protocol/link.ts';
import type { ClientRequest } from '../message.ts';
import type { Target } from '../target.ts';
import { fieldTree, JsonFields } from './json-fields.ts';

/** The ends of the paths, since a gateway or a cloud puts its own prefix before them. */
const INFERENCE = new RegExp(
  `(${[
    '/messages',
    '/chat/completions',
    '/responses(/compact)?',
    ':(stream)?(generateContent|rawPredict)',
    '/model/.+/(invoke|invoke-with-response-stream|converse|converse-stream)',
    '/api/chat',
  ].join('|')})/?$`,
  'i',
);
/** Vertex AI counts Claude's tokens as if that were a model. */
const COUNTING = '/count-tokens:';
const MODEL_IN_PATH = /\/models\/([^/]+):\w+$|\/model\/(.+)\/[\w-]+$|\/deployments\/([^/]+)\//;

export function isInference(
  { providerHosts }: Pick<ProxyBarrel, 'providerHosts'>,
  { method, protocol }: Pick<ClientRequest, 'method' | 'protocol'>,
  { host, path }: Pick<Target, 'host' | 'path'>,
): boolean {
  if (method !== 'POST' && protocol !== 'websocket') return false;
  if (!providerHosts?.some((pattern) => matchesHost(pattern, host))) return false;
  return pathVariants(path).some((variant) => INFERENCE.test(variant) && !variant.includes(COUNTING));
}

export const modelInPath = (path: string): string | undefined =>
  MODEL_IN_PATH.exec(path.replace(/%3A/gi, ':').replace(/%2F/gi, '/'))?.slice(1).find(Boolean)?.slice(0, 256);

/** A request that continues an earlier response need not repeat its tools. */
const TOOLS = ['tools', 'request.tools', 'toolConfig.tools', 'input.tools', 'previous_response_id'];
const REQUEST_FIELDS = fieldTree([...TOOLS, 'model', 'generate', 'type']);

export class RequestReader {
  model?: string;
  /** Codex opens a connection with a request for no output. */
  isWarmUp = false;
  offersTools = false;
  /** On a WebSocket, a message of another type gets no response. */
  asksForResponse = true;
  readonly #fields = new JsonFields(REQUEST_FIELDS, (path, value) => {
    if (path === 'generate') this.isWarmUp = value === false;
    else if (path === 'type') this.asksForResponse = value === 'response.create';
    else if (path !== 'model') this.offersTools ||= Boolean(value);
    else if (typeof value === 'string') this.model = value;
  });

  push(chunk: Buffer): void {
    this.#fields.push(chunk);
  }
}
