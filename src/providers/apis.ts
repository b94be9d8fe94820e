/** The inference paths of each model API, below its base URL. A gateway's or a local server's other paths manage it. */
export type Api = keyof typeof PATHS;

const [GET, POST] = [['GET'], ['POST']];
const PATHS = {
  /** Its base URL ends before `/v1`. */
  anthropic: [
    ['/v1/messages', POST],
    ['/v1/messages/count_tokens', POST],
    ['/v1/models/**', GET],
    ['/api/hello', ['GET', 'HEAD']],
  ],
  /** The same, with a base URL that ends in `/v1`. */
  messages: [['/messages', POST]],
  openai: [
    ['/chat/completions', POST],
    ['/responses/**', ['GET', 'POST']],
    ['/models/**', GET],
  ],
  /** Below any prefix, such as an Azure deployment's. */
  anyOpenai: [
    ['/**/chat/completions', POST],
    ['/**/responses', POST],
  ],
  gemini: [
    ['/**/models/*:generateContent', POST],
    ['/**/models/*:streamGenerateContent', POST],
    ['/**/models/*:countTokens', POST],
    ['/**/models/*:embedContent', POST],
    ['/**/models/*:batchEmbedContents', POST],
  ],
  vertex: [
    ['/**/models/*:rawPredict', POST],
    ['/**/models/*:streamRawPredict', POST],
    ['/**/endpoints/openapi/chat/completions', POST],
  ],
  googleClaude: [
    ['/**/v1/messages', POST],
    ['/**/v1/messages/count_tokens', POST],
  ],
  chatgpt: [
    ['/codex/responses/**', ['GET', 'POST']],
    ['/codex/models', GET],
    ['/wham/**', GET],
  ],
  codeAssist: [['/v1internal**', ['GET', 'POST']]],
  bedrock: [
    ['/model/**/invoke', POST],
    ['/model/**/invoke-with-response-stream', POST],
    ['/model/**/converse', POST],
    ['/model/**/converse-stream', POST],
    ['/model/**/count-tokens', POST],
  ],
  bedrockModels: [
    ['/inference-profiles/**', GET],
    ['/foundation-models/**', GET],
  ],
  ollama: [
    ['/api/tags', GET],
    ['/api/version', GET],
    ['/api/show', POST],
    ['/api/chat', POST],
    ['/v1/chat/completions', POST],
    ['/v1/responses', POST],
    ['/v1/models/**', GET],
  ],
  /** With a base URL that ends in `/api`. */
  ollamaChat: [['/chat', POST]],
  githubAccount: [
    ['/user', GET],
    ['/copilot_internal/**', GET],
    ['/copilot/mcp_registry', GET],
  ],
  copilot: [
    ['/**', GET],
    ['/models/**', POST],
    ['/auto', POST],
    ['/mcp/readonly', ['POST', 'DELETE']],
  ],
} satisfies Record<string, [path: string, methods: string[]][]>;

export const pathsOf = (api: Api): [path: string, methods: string[]][] => PATHS[api];
