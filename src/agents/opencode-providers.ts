/** The providers that OpenCode knows by name. */
export interface Known {
  url?: string;
  /** The variables that it takes a key from. */
  keys: string[];
  /** A variable that changes the URL. */
  variable?: string;
}

/** Those that every barrel of OpenCode reaches. */
export const DEFAULTS = new Map<string, Known>([
  ['anthropic', { url: 'https://api.anthropic.com/v1', keys: ['ANTHROPIC_API_KEY'], variable: 'ANTHROPIC_BASE_URL' }],
  ['openai', { url: 'https://api.openai.com/v1', keys: ['OPENAI_API_KEY'], variable: 'OPENAI_BASE_URL' }],
  [
    'google',
    {
      url: 'https://generativelanguage.googleapis.com/v1beta',
      keys: ['GEMINI_API_KEY', 'GOOGLE_GENERATIVE_AI_API_KEY'],
    },
  ],
  ['openrouter', { url: 'https://openrouter.ai/api/v1', keys: ['OPENROUTER_API_KEY'] }],
  ['opencode', { url: 'https://opencode.ai/inference', keys: ['OPENCODE_API_KEY'] }],
]);

/** Those that a key alone turns on. Most have their URL in their SDK, and not in the catalogue. */
export const COMMON = new Map<string, Known>([
  ['cerebras', { url: 'https://api.cerebras.ai/v1', keys: ['CEREBRAS_API_KEY'] }],
  ['deepinfra', { url: 'https://api.deepinfra.com/v1/openai', keys: ['DEEPINFRA_API_KEY'] }],
  ['deepseek', { url: 'https://api.deepseek.com', keys: ['DEEPSEEK_API_KEY'] }],
  ['groq', { url: 'https://api.groq.com/openai/v1', keys: ['GROQ_API_KEY'] }],
  ['lmstudio', { url: 'http://127.0.0.1:1234/v1', keys: ['LMSTUDIO_API_KEY'] }],
  ['mistral', { url: 'https://api.mistral.ai/v1', keys: ['MISTRAL_API_KEY'] }],
  ['perplexity', { url: 'https://api.perplexity.ai', keys: ['PERPLEXITY_API_KEY'] }],
  ['togetherai', { url: 'https://api.together.xyz/v1', keys: ['TOGETHER_API_KEY'] }],
  ['xai', { url: 'https://api.x.ai/v1', keys: ['XAI_API_KEY'] }],
]);
