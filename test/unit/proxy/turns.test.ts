/** What the proxy reads from each provider's requests and responses, wherever the chunks split. */
import { EventStreamCodec } from '@smithy/core/event-streams';
import fc from 'fast-check';
import { Sender } from 'ws';
import { expect, test } from 'vitest';
import { AwsEvents } from '../../../proxy/turns/aws-events.ts';
import { isInference, modelInPath, RequestReader } from '../../../proxy/turns/inference.ts';
import { fieldTree, JsonFields } from '../../../proxy/turns/json-fields.ts';
import { ResponseReader } from '../../../proxy/turns/response-reader.ts';
import { WebSocketFrames } from '../../../proxy/turns/websocket-frames.ts';
import { addTurn, MAX_MODELS } from '../../../src/usage/ledger.ts';

const SEED = { seed: 15, numRuns: 300 };
const json = (value) => JSON.stringify(value, null, 2);
const sse = (...events) => events.map((event) => `event: x\r\ndata: ${JSON.stringify(event)}\r\n\r\n`).join('');

function feed(reader, content, size) {
  const bytes = Buffer.from(content);
  for (let at = 0; at < bytes.length; at += size) reader.push(bytes.subarray(at, at + size));
}

const codec = new EventStreamCodec(
  (bytes) => Buffer.from(bytes).toString(),
  (text) => Buffer.from(text),
);
const awsEvent = (payload, header = ':event-type') =>
  codec.encode({ headers: { [header]: { type: 'string', value: 'x' } }, body: Buffer.from(JSON.stringify(payload)) });
const awsChunk = (event) => awsEvent({ bytes: Buffer.from(JSON.stringify(event)).toString('base64'), p: 'abc' });

const CLAUDE_USAGE = { input_tokens: 4, cache_creation_input_tokens: 6, cache_read_input_tokens: 100 };
const CLAUDE = [
  { type: 'message_start', message: { model: 'claude', usage: { ...CLAUDE_USAGE, output_tokens: 1 } } },
  { type: 'content_block_start', content_block: { type: 'tool_use', name: 'Bash', input: {} } },
  { type: 'message_delta', delta: { stop_reason: 'tool_use' }, usage: { input_tokens: null, output_tokens: 20 } },
];
const RESPONSES_USAGE = { input_tokens: 110, input_tokens_details: { cached_tokens: 100 }, output_tokens: 20 };
const CHAT_USAGE = { prompt_tokens: 110, prompt_tokens_details: { cached_tokens: 100 }, completion_tokens: 20 };
const gemini = (part, candidatesTokenCount) => ({
  modelVersion: 'gemini',
  candidates: [{ content: { parts: [part] } }],
  usageMetadata: { promptTokenCount: 110, cachedContentTokenCount: 100, thoughtsTokenCount: 5, candidatesTokenCount },
});
const TOKENS = { input: 10, cached: 100, output: 20 };
const CALL = { callsTools: true, tools: ['Bash'] };
const ASKS = { callsTools: false, question: true };

const RESPONSES = {
  'Anthropic, streamed': [sse(...CLAUDE), { ...CALL, model: 'claude' }],
  'Anthropic, whole': [
    json({
      content: [
        { type: 'server_tool_use', input: { usage: { input_tokens: 999 } } },
        { type: 'text', text: `{"usage":{"output_tokens":999}} ${'\\"é'.repeat(300)}Which？\n` },
      ],
      usage: { ...CLAUDE_USAGE, output_tokens: 20 },
    }),
    ASKS,
  ],
  'Responses, streamed': [
    sse(
      { type: 'response.created', response: { model: 'gpt', usage: null, error: null, tools: [{ name: 'Other' }] } },
      { type: 'response.output_item.done', item: { type: 'custom_tool_call', name: 'Bash' } },
      { type: 'response.completed', response: { usage: { ...RESPONSES_USAGE, total_tokens: 130 } } },
    ),
    { ...CALL, model: 'gpt' },
  ],
  'Responses, whole': [
    json({ output: [{ type: 'web_search_call' }, { content: [{ text: 'So?' }] }], usage: RESPONSES_USAGE }),
    ASKS,
  ],
  'chat completions, after a comment and a broken event': [
    `: PROCESSING\n\ndata: {"choices":[{\n\n${sse(
      { choices: [{ delta: { tool_calls: [{ function: { name: 'Bash' } }] } }], usage: null },
      { choices: [], usage: CHAT_USAGE },
    )}data: [DONE]\n\n`,
    CALL,
  ],
  "a gateway that adds Anthropic's fields": [
    json({ usage: { ...CHAT_USAGE, cache_read_input_tokens: 100, cache_creation_input_tokens: 6, total_tokens: 130 } }),
    {},
  ],
  'reasoning that is only in the total': [
    json({ usage: { ...CHAT_USAGE, completion_tokens: 2, total_tokens: 130 } }),
    {},
  ],
  DeepSeek: [json({ usage: { prompt_tokens: 110, prompt_cache_hit_tokens: 100, completion_tokens: 20 } }), {}],
  'Gemini, as an array': [
    json([gemini({ text: 'a' }, 3), gemini({ functionCall: { name: 'Bash' } }, 15)]),
    { ...CALL, model: 'gemini' },
  ],
  'Code Assist': [sse({ response: gemini({ text: 'Well?' }, 15) }, { response: gemini({ text: ' ' }, 15) }), ASKS],
  Ollama: [
    '{"message":{"content":"Why?"}}\n{"message":{"content":" So."},"prompt_eval_count":110,"prompt_eval_cached_count":100,"eval_count":20}\n',
    { question: false },
  ],
  'Bedrock, InvokeModel': [Buffer.concat(CLAUDE.map(awsChunk)), { ...CALL, model: 'claude' }],
  'Bedrock, Converse': [
    Buffer.concat([
      awsEvent({ start: { toolUse: { name: 'Bash' } } }),
      awsEvent({ stopReason: 'tool_use' }),
      awsEvent({ usage: { inputTokens: 4, cacheWriteInputTokens: 6, cacheReadInputTokens: 100, outputTokens: 20 } }),
    ]),
    CALL,
  ],
};

test.each(Object.entries(RESPONSES))('%s', (_name, [content, expected]) => {
  for (const size of [1, 2, 7, 300, 1e6]) {
    const reader = new ResponseReader();
    feed(Buffer.isBuffer(content) ? new AwsEvents(reader) : reader, content, size);
    expect({ ...reader.summary, failed: reader.failed }).toMatchObject({ tokens: TOKENS, failed: false, ...expected });
  }
});

test('an error in a stream fails the turn, and what is no count is not counted', () => {
  const [reader, aws] = [new ResponseReader(), new ResponseReader()];
  feed(reader, sse({ usage: { input_tokens: -1, output_tokens: '7', total_tokens: 1e300 } }, { type: 'error' }), 5);
  const events = [awsEvent({ p: 'x'.repeat(2 ** 21) }), awsChunk(CLAUDE[0]), awsEvent({}, ':exception-type')];
  feed(new AwsEvents(aws), Buffer.concat(events), 60_000);
  expect([reader.failed, reader.summary.tokens]).toEqual([true, undefined]);
  expect([aws.failed, aws.summary.tokens]).toEqual([true, { ...TOKENS, output: 1 }]);
});

test('the fields that are picked from a stream are those that JSON.parse finds', () => {
  const key = fc.constantFrom('a', 'b', 'c', 'a"', '');
  const text = fc.string({ unit: fc.constantFrom('\\', '"', '{', '}', '[', ',', ':', '\n', 'é', 'a') });
  const { object } = fc.letrec((tie) => ({
    item: fc.oneof({ depthSize: 'medium' }, fc.oneof(text, fc.integer(), fc.constantFrom(null, false)), tie('object')),
    object: fc.dictionary(key, fc.oneof(tie('item'), fc.array(tie('item'), { maxLength: 3 })), { maxKeys: 3 }),
  }));
  const paths = ['a', 'a.b', 'b.a.a'];
  const walk = (value, path) => {
    if (Array.isArray(value)) return value.flatMap((item) => walk(item, path));
    const isObject = value !== null && typeof value === 'object';
    const inner = isObject ? Object.entries(value).flatMap(([name, one]) => walk(one, [...path, name])) : [];
    return [...(paths.includes(path.join('.')) ? [[path.join('.'), isObject || value]] : []), ...inner];
  };
  const property = fc.property(
    fc.array(object),
    fc.integer({ min: 1, max: 20 }),
    fc.boolean(),
    (values, size, whole) => {
      const found = [];
      feed(
        new JsonFields(fieldTree(paths), (...field) => found.push(field)),
        whole ? json(values) : sse(...values),
        size,
      );
      expect(found).toEqual(walk(values, []));
    },
  );
  fc.assert(property, SEED);
});

test('no bytes make a reader throw', () => {
  const bytes = fc.oneof(
    fc.uint8Array(),
    fc.string({ unit: fc.constantFrom(...'{}[]",:\\\n1', '"usage"', '"model"') }),
  );
  const property = fc.property(fc.array(bytes), (chunks) => {
    for (const reader of [new ResponseReader(), new RequestReader(), new AwsEvents(new ResponseReader())])
      for (const chunk of chunks) expect(() => reader.push(Buffer.from(chunk))).not.toThrow();
  });
  fc.assert(property, SEED);
});

test("a WebSocket's messages are followed through masks, fragments and pings", () => {
  const message = fc.array(fc.constantFrom(0, 1, 125, 126, 300, 66_000), { minLength: 1, maxLength: 3 });
  const property = fc.property(
    fc.array(message, { maxLength: 3 }),
    fc.nat(200),
    fc.boolean(),
    (lengths, size, mask) => {
      const sent = lengths.map((parts) => parts.map((length) => ''.padEnd(length, 'abcde')));
      const frame = (text, opcode, fin) => Sender.frame(Buffer.from(text), { opcode, fin, mask });
      const frames = sent.flatMap((parts) =>
        parts.flatMap((part, at) => [...frame(part, at ? 0 : 1, at === parts.length - 1), ...frame('ping', 9, true)]),
      );
      const [received, current] = [[], []];
      const reader = new WebSocketFrames({
        start: () => (current.length = 0),
        data: (chunk) => current.push(chunk),
        end: () => received.push(String(Buffer.concat(current))),
      });
      const push = (chunk) => chunk.length > 0 && push(chunk.subarray(reader.readFrame(chunk)));
      feed({ push }, Buffer.concat(frames), size + 1);
      expect(received).toEqual(sent.map((parts) => parts.join('')));
    },
  );
  fc.assert(property, { ...SEED, numRuns: 40 });
});

test.each([
  ['/v1/messages', true],
  ['/anthropic/v1/%6dessages', true],
  ['/openai/deployments/mine/chat/completions', true, 'mine'],
  ['/backend-api/codex/responses/compact', true],
  ['/v1internal:streamGenerateContent', true],
  ['/v1/projects/p/locations/l/publishers/anthropic/models/claude@1:streamRawPredict', true, 'claude@1'],
  ['/model/us.anthropic.claude-v1%3A0/invoke-with-response-stream', true, 'us.anthropic.claude-v1:0'],
  ['/api/chat', true],
  ['/v1/messages/count_tokens', false],
  ['/v1/responses/input_tokens', false],
  ['/v1beta/models/gemini:countTokens', false, 'gemini'],
  ['/v1/publishers/anthropic/models/count-tokens:rawPredict', false, 'count-tokens'],
  ['/v1internal:loadCodeAssist', false],
])('POST %s is a turn: %s', (path, isTurn, model) => {
  const asks = (host, method = 'POST') => isInference({ providerHosts: ['*.ai.test'] }, { method }, { host, path });
  expect([asks('a.ai.test'), asks('a.ai.test', 'GET'), asks('other.test')]).toEqual([isTurn, false, false]);
  expect(modelInPath(path)).toBe(model);
});

test("a barrel's many models share one row, and a late turn of a stopped barrel is not the next one's", () => {
  const who = { barrel: 'b', workspace: '/w', tool: 'claude', startedAt: 2 };
  let usage = { rows: [], runs: [] };
  for (let model = 0; model < 60; model++)
    usage = addTurn(usage, who, { model: `${model}`, tokens: TOKENS }, new Date());
  usage = addTurn(usage, { ...who, startedAt: 1 }, { model: '0', tokens: TOKENS, failed: true }, new Date());
  expect(usage.rows).toHaveLength(MAX_MODELS + 1);
  expect(usage.rows.slice(-2)).toMatchObject([
    { model: 'other', requests: 10 },
    { model: '0', requests: 2, input_tokens: 20, incomplete_requests: 1 },
  ]);
  expect(usage.runs).toMatchObject([{ startedAt: 2, tokens: { input: 600 } }]);
});
