import { events, json } from './http.ts';
import { newToken } from './logins.ts';
import { newId, textOf } from './model.ts';

const API = 'api.individual.githubcopilot.com';
const USER = {
  login: 'lab-user',
  id: 1,
  copilot_plan: 'individual',
  access_type_sku: 'plus_monthly_subscriber_quota',
  chat_enabled: true,
  is_mcp_enabled: true,
  endpoints: { api: `https://${API}`, telemetry: 'https://telemetry.individual.githubcopilot.com' },
};
const MODEL = {
  id: 'gpt-4.1',
  name: 'GPT-4.1',
  vendor: 'Azure OpenAI',
  model_picker_enabled: true,
  is_chat_default: true,
  policy: { state: 'enabled' },
  supported_endpoints: ['/chat/completions'],
  capabilities: {
    type: 'chat',
    family: 'gpt-4.1',
    supports: { streaming: true, tool_calls: true, vision: true },
    limits: {
      max_context_window_tokens: 128_000,
      max_prompt_tokens: 128_000,
      max_output_tokens: 16_000,
      vision: { max_prompt_images: 5, max_prompt_image_size: 3_000_000, supported_media_types: ['image/png'] },
    },
  },
};

/** GitHub's account API and Copilot's chat completions. */
export const github = ({ model }) => ({
  'GET api.github.com/user': () => json(USER),
  'GET api.github.com/copilot_internal/user': () => json(USER),
  [`GET ${API}/models`]: () => json({ object: 'list', data: [MODEL] }),
  [`POST ${API}/models/session`]: () =>
    json({ available_models: [MODEL.id], selected_model: MODEL.id, session_token: newToken(''), expires_at: 4e9 }),
  [`POST ${API}/chat/completions`]: (request) => completion(model, request),
});

function completion(model, request) {
  const { body } = request;
  const hasShell = body.tools?.some((tool) => tool.function?.name === 'bash');
  const history = body.messages.map(({ role, content }) =>
    role === 'tool' ? { output: textOf(content) } : { prompt: role === 'user' ? textOf(content) : undefined },
  );
  const { command, text } = model.answer(request, history, hasShell);
  const parameters = JSON.stringify({ command, description: 'Run the scripted command', initial_wait: 120 });
  const call = { index: 0, id: newId('call_'), type: 'function', function: { name: 'bash', arguments: parameters } };
  const message = { role: 'assistant', content: text ?? null, ...(command && { tool_calls: [call] }) };
  const choice = { index: 0, finish_reason: command ? 'tool_calls' : 'stop' };
  const usage = { prompt_tokens: 10, completion_tokens: 10, total_tokens: 20 };
  // Only GitHub's server puts the counts in a stream unasked.
  const hasUsage = !body.stream || body.stream_options?.include_usage || request.host === API;
  const answer = { id: newId('chatcmpl-'), created: 0, model: body.model, ...(hasUsage && { usage }) };
  return body.stream
    ? events([{ ...answer, object: 'chat.completion.chunk', choices: [{ ...choice, delta: message }] }, '[DONE]'])
    : json({ ...answer, object: 'chat.completion', choices: [{ ...choice, message }] });
}
