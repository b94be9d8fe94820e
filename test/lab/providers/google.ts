import { events, json } from './http.ts';

/** The Gemini API, for an API key, and Code Assist, for a Google login. */
export const google = ({ model }) => {
  const models = 'POST generativelanguage.googleapis.com/v1beta/models/*';
  const assist = 'POST cloudcode-pa.googleapis.com/v1internal';
  const assisted = (request) => ({ response: generate(model, request, request.body.request) });
  return {
    [`${models}:streamGenerateContent`]: (request) => events([generate(model, request, request.body)]),
    [`${models}:generateContent`]: (request) => json(generate(model, request, request.body)),
    [`${models}:countTokens`]: () => json({ totalTokens: 10 }),
    [`${assist}:streamGenerateContent`]: (request) => events([assisted(request)]),
    [`${assist}:generateContent`]: (request) => json(assisted(request)),
    [`${assist}:loadCodeAssist`]: () => json({ currentTier: { id: 'standard-tier' }, cloudaicompanionProject: 'lab' }),
    [`${assist}:listExperiments`]: () => json({}),
    [`${assist}:retrieveUserQuota`]: () => json({}),
  };
};

/** Gemini CLI asks in JSON which model suits a prompt, and retries for long if the answer is not JSON. */
const ROUTING = {
  complexity_reasoning: 'Scripted.',
  complexity_score: 1,
  reasoning: 'Scripted.',
  model_choice: 'flash',
};

function generate(model, request, { contents, tools = [], generationConfig }) {
  const declared = tools.flatMap((tool) => tool.functionDeclarations ?? []).map((one) => one.name);
  const name = declared.find((one) => one === 'run_shell_command' || one === 'bash');
  const history = contents
    .filter(({ role }) => role === 'user')
    .flatMap(({ parts }) => parts)
    .map(({ text, functionResponse: result }) =>
      result ? { output: result.response.output ?? result.response.error } : { prompt: text },
    );
  const { command, text } = model.answer(request, history, name);
  const wantsJson = generationConfig?.responseMimeType === 'application/json';
  const part = command
    ? { functionCall: { name, args: { command } } }
    : { text: wantsJson ? JSON.stringify(ROUTING) : text };
  return {
    candidates: [{ index: 0, content: { role: 'model', parts: [part] }, finishReason: 'STOP' }],
    usageMetadata: { promptTokenCount: 10, candidatesTokenCount: 10, totalTokenCount: 20 },
  };
}
