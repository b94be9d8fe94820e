import { events, json } from './http.ts';
import { newId, textOf } from './model.ts';

/** The Messages API, for Claude Code and OpenCode. */
export const anthropic = ({ model }) => ({
  'POST api.anthropic.com/v1/messages': (request) => messages(model, request),
  'POST api.anthropic.com/v1/messages/count_tokens': () => json({ input_tokens: 10 }),
});

export function messages(model, request) {
  const { body } = request;
  const shell = body.tools?.find(({ name }) => /^bash$/i.test(name));
  const history = body.messages
    .filter(({ role }) => role === 'user')
    .flatMap(({ content }) => (typeof content === 'string' ? [{ text: content }] : content))
    .map((part) => (part.type === 'tool_result' ? { output: textOf(part.content) } : { prompt: part.text }));
  const { command, text } = model.answer(request, history, shell);

  const input = { command, description: 'Run the scripted command' };
  const block = command ? { type: 'tool_use', id: newId('toolu_'), name: shell.name, input } : { type: 'text', text };
  const ending = { stop_reason: command ? 'tool_use' : 'end_turn', stop_sequence: null };
  const usage = { input_tokens: 10, output_tokens: 10 };
  const message = { id: newId('msg_'), type: 'message', role: 'assistant', model: body.model, usage };
  if (!body.stream) return json({ ...message, ...ending, content: [block] });

  const [empty, delta] = command
    ? [{ input: {} }, { type: 'input_json_delta', partial_json: JSON.stringify(input) }]
    : [{ text: '' }, { type: 'text_delta', text }];
  return events([
    { type: 'message_start', message: { ...message, content: [], stop_reason: null } },
    { type: 'content_block_start', index: 0, content_block: { ...block, ...empty } },
    { type: 'content_block_delta', index: 0, delta },
    { type: 'content_block_stop', index: 0 },
    { type: 'message_delta', delta: ending, usage },
    { type: 'message_stop' },
  ]);
}
