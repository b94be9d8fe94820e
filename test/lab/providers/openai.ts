import { events, json } from './http.ts';
import { newId, textOf } from './model.ts';

const ACCOUNT = {
  id: 'lab-account',
  workspace_backend_origin: 'https://chatgpt.com',
  account_routing_override: 'NO_CONSTRAINT',
};

/** The Responses API, for Codex and OpenCode: with an API key, and with a ChatGPT login. */
export const openai = ({ model }) => {
  const streamed = (request) => events(responses(model, request, request.body.input));
  const socket = (request, send, connection) => {
    // Over a WebSocket, each message carries only what is new since the previous response.
    const earlier = request.body.previous_response_id ? connection.input : [];
    connection.input = [...earlier, ...request.body.input];
    for (const event of responses(model, request, connection.input)) send(event);
  };
  return {
    'POST api.openai.com/v1/responses': streamed,
    'WS api.openai.com/v1/responses': socket,
    'POST chatgpt.com/backend-api/codex/responses': streamed,
    'WS chatgpt.com/backend-api/codex/responses': socket,
    'GET chatgpt.com/backend-api/codex/models': () => json({ models: [] }),
    'GET chatgpt.com/backend-api/wham/accounts/check': () => json({ accounts: [ACCOUNT] }),
  };
};

function responses(model, request, input) {
  const id = newId('resp_');
  const usage = { input_tokens: 10, output_tokens: 10, total_tokens: 20 };
  const items = request.body.generate === false ? [] : [nextItem(model, request, input)];
  return [
    { type: 'response.created', response: { id, created_at: 0, model: request.body.model } },
    ...items.flatMap(itemEvents),
    { type: 'response.completed', response: { id, usage } },
  ];
}

function itemEvents(item) {
  const place = { output_index: 0, item_id: item.id };
  const deltas = (item.content ?? []).map(({ text }) => ({
    type: 'response.output_text.delta',
    ...place,
    delta: text,
  }));
  return [
    { type: 'response.output_item.added', ...place, item: { ...item, ...(item.content && { content: [] }) } },
    ...deltas,
    { type: 'response.output_item.done', ...place, item },
  ];
}

function nextItem(model, request, input) {
  const tools = [...(request.body.tools ?? []), ...input.flatMap((item) => item.tools ?? [])];
  const names = tools.flatMap((tool) => tool.tools ?? tool).map(({ name }) => name);
  const history = input.map((item) =>
    item.type?.endsWith('_call_output')
      ? { output: textOf(item.output) }
      : { prompt: item.role === 'user' ? textOf(item.content) : undefined },
  );
  const shell = ['exec_command', 'exec', 'bash'].find((name) => names.includes(name));
  const { command, text } = model.answer({ ...request, input }, history, shell);
  if (!command) {
    return { type: 'message', id: newId('msg_'), role: 'assistant', content: [{ type: 'output_text', text }] };
  }
  const call = { call_id: newId('call_'), name: shell };
  if (shell === 'bash') {
    const input = JSON.stringify({ command, description: 'Run the scripted command' });
    return { ...call, type: 'function_call', id: newId('fc_'), status: 'completed', arguments: input };
  }
  const parameters = JSON.stringify({ cmd: command, yield_time_ms: 30_000 });
  if (shell === 'exec_command') return { ...call, type: 'function_call', arguments: parameters };
  // Newer models call their tools from a script.
  const script = `// @exec: {"yield_time_ms": 30000}\ntext((await tools.exec_command(${parameters})).output);`;
  return { ...call, type: 'custom_tool_call', input: script };
}
