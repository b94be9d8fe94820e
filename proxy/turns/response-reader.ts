/** What a provider's response says of its tokens, its model and its tools. docs/usage.md has the fields as a table. */
import type { Tokens, TurnOutcome } from '../../src/protocol/turn.ts';
import { fieldTree, JsonFields, type Scalar } from './json-fields.ts';

const under = (prefixes: string[], ...keys: string[]): string[] =>
  prefixes.flatMap((prefix) => keys.map((key) => `${prefix}.${key}`));

const USAGE = ['usage', 'message.usage', 'response.usage', 'x_groq.usage'];
const GEMINI = ['usageMetadata', 'response.usageMetadata'];

/** Every API reports running totals, so the largest value of each counts. */
const COUNTS = {
  prompt: [
    ...under(USAGE, 'input_tokens', 'prompt_tokens', 'inputTokens'),
    ...under(GEMINI, 'promptTokenCount'),
    'prompt_eval_count',
  ],
  /** OpenAI and Google count cached tokens as part of the prompt. */
  cachedInPrompt: [
    ...under(USAGE, 'input_tokens_details.cached_tokens', 'prompt_tokens_details.cached_tokens'),
    ...under(USAGE, 'prompt_cache_hit_tokens'),
    ...under(GEMINI, 'cachedContentTokenCount'),
    'prompt_eval_cached_count',
  ],
  /** Anthropic and Bedrock count them beside it. */
  cacheRead: under(USAGE, 'cache_read_input_tokens', 'cacheReadInputTokens'),
  cacheWrite: under(USAGE, 'cache_creation_input_tokens', 'cacheWriteInputTokens'),
  toolPrompt: under(GEMINI, 'toolUsePromptTokenCount'),
  output: [
    ...under(USAGE, 'output_tokens', 'completion_tokens', 'outputTokens'),
    ...under(GEMINI, 'candidatesTokenCount'),
    'eval_count',
  ],
  thoughts: under(GEMINI, 'thoughtsTokenCount'),
  total: under(USAGE, 'total_tokens'),
};
type Count = keyof typeof COUNTS;

const MODELS = ['model', 'message.model', 'response.model', 'modelVersion', 'response.modelVersion'];
const ERRORS = ['error', 'response.error'];
const PARTS = under(['candidates', 'response.candidates'], 'content.parts');
const CHOICES = ['choices.delta', 'choices.message', 'message'];
/** Each is the name of a tool that the agent must run. */
const CALLS = [...under(CHOICES, 'tool_calls.function.name'), ...under(PARTS, 'functionCall.name')];
/** These can also be tools that the provider runs. */
const NAMES = under(
  ['content_block', 'content', 'item', 'output', 'start.toolUse', 'output.message.content.toolUse'],
  'name',
);
const TEXTS = [
  ...under(['delta', 'content', 'item.content', 'output.content', 'output.message.content', ...PARTS], 'text'),
  ...under(CHOICES, 'content'),
];
const MAX_TOOLS = 32;
/** Types of content, and reasons to stop. */
const KINDS = [
  ...under(['content_block', 'content', 'item', 'output', 'response.output'], 'type'),
  ...['stop_reason', 'delta.stop_reason', 'stopReason', 'choices.finish_reason'],
];
/** Calls that the provider runs itself, such as `web_search_call`, bring no further request. */
const CONTINUES =
  /^(tool_use|tool_calls|pause_turn|(function|custom_tool|local_shell|shell|apply_patch|computer)_call)$/;
const LAST_EVENT = /^(error|message_stop|response\.(completed|done|incomplete|failed))$/;

const COUNT_AT = new Map(
  Object.entries(COUNTS).flatMap(([count, paths]) => paths.map((path) => [path, count as Count])),
);
const FIELDS = fieldTree([
  ...[...COUNT_AT.keys(), ...MODELS, ...ERRORS, ...CALLS, ...NAMES, ...TEXTS, ...KINDS],
  ...['type', 'response.end_turn'],
]);

export class ResponseReader {
  failed = false;
  /** The last event has begun, in an API that has one. On a WebSocket nothing else ends a response. */
  isEnding = false;
  #model?: string;
  #callsTools = false;
  #question = false;
  readonly #tools = new Set<string>();
  readonly #counts = new Map<Count, number>();
  readonly #fields = new JsonFields(FIELDS, (path, value) => this.#read(path, value));

  push(chunk: Buffer): void {
    this.#fields.push(chunk);
  }

  get summary(): Pick<TurnOutcome, 'model' | 'tokens' | 'callsTools' | 'tools' | 'question'> {
    return {
      model: this.#model,
      tokens: this.#tokens(),
      callsTools: this.#callsTools,
      tools: [...this.#tools],
      question: this.#question,
    };
  }

  #tokens(): Tokens | undefined {
    if (this.#counts.size === 0) return undefined;
    const of = (count: Count): number => this.#counts.get(count) ?? 0;
    // A gateway such as LiteLLM adds Anthropic's fields to OpenAI's, whose prompt already has them.
    const isInPrompt = of('cachedInPrompt') > 0 || this.#counts.has('total');
    const cached = Math.max(of('cachedInPrompt'), of('cacheRead'));
    const input = isInPrompt && of('prompt') >= cached ? of('prompt') - cached : of('prompt') + of('cacheWrite');
    // Some servers leave the reasoning out of the output, but not out of the total.
    const output = Math.max(of('output') + of('thoughts'), of('total') - input - cached);
    return { input: input + of('toolPrompt'), output, cached };
  }

  #read(path: string, value: Scalar): void {
    const count = COUNT_AT.get(path);
    if (count) {
      if (typeof value === 'number' && value >= 0 && value < 2 ** 40)
        this.#counts.set(count, Math.max(Math.round(value), this.#counts.get(count) ?? 0));
    } else if (path === 'type') {
      this.isEnding ||= LAST_EVENT.test(String(value));
      this.failed ||= value === 'error' || value === 'response.failed';
    } else if (path === 'response.end_turn') this.#callsTools ||= value === false;
    else if (ERRORS.includes(path)) this.failed ||= Boolean(value);
    else if (typeof value === 'string' && value.trim()) this.#readText(path, value);
  }

  #readText(path: string, text: string): void {
    if (TEXTS.includes(path)) this.#question = /[?？]$/.test(text.trimEnd());
    else if (KINDS.includes(path)) this.#callsTools ||= CONTINUES.test(text);
    else if (MODELS.includes(path)) this.#model = text;
    else {
      this.#callsTools ||= CALLS.includes(path);
      if (this.#tools.size < MAX_TOOLS) this.#tools.add(text);
    }
  }
}
