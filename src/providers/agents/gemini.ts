import { join } from 'node:path';
import { googleCredentials, vertexUrl } from '../clouds.ts';
import type { Endpoint, ProviderPlan } from '../plan.ts';
import { foldersUp, lookUp, type Found, type HostSettings, type Layer } from '../settings.ts';

const API = 'generativelanguage.googleapis.com';
const CODE_ASSIST = 'cloudcode-pa.googleapis.com';
const SYSTEM_FOLDERS = ['/etc/gemini-cli', '/Library/Application Support/GeminiCli'];
const SETTINGS = '.gemini/settings.json';
const METHOD = ['security', 'auth', 'selectedType'];
const PLAIN =
  /^(GEMINI_(MODEL|API_KEY_AUTH_MECHANISM)|GOOGLE_(CLOUD_(PROJECT(_ID)?|LOCATION)|GENAI_API_VERSION)|CODE_ASSIST_API_VERSION)$/;

/** It loads only the first .env file that it finds. */
function firstEnvFile({ workspace, read }: HostSettings, home: string): Layer[] {
  for (const folder of [...foldersUp(workspace), home]) {
    for (const name of ['.gemini/.env', '.env']) {
      const found = read(join(folder, name), 'dotenv');
      if (found.length > 0) return found;
    }
  }
  return [];
}

export function gemini(plan: ProviderPlan, host: HostSettings): void {
  const { env, workspace, read, readSystem } = host;
  const home = env.GEMINI_CLI_HOME || host.home;
  const system = (path: string | undefined, name: string): Layer[] =>
    path ? read(path, 'json') : SYSTEM_FOLDERS.flatMap((folder) => readSystem(join(folder, name), 'json'));
  const files = [
    ...system(env.GEMINI_CLI_SYSTEM_DEFAULTS_PATH, 'system-defaults.json'),
    ...[home, workspace].flatMap((folder) => read(join(folder, SETTINGS), 'json')),
    ...system(env.GEMINI_CLI_SYSTEM_SETTINGS_PATH, 'settings.json'),
  ];
  const layers = [...firstEnvFile(host, home), { data: env }, host.configured];
  plan.pass(layers, PLAIN);
  const choose = (selectedType: string): void => void (plan.state[SETTINGS] = { security: { auth: { selectedType } } });
  const variable = (name: string): Found | undefined => {
    const found = lookUp(layers, name);
    if (found) plan.env[name] = found.value;
    return found;
  };

  // The method in the settings overrides the variable.
  const method = lookUp(files, ...METHOD) ?? lookUp(layers, 'GOOGLE_GENAI_USE_VERTEXAI');
  let chosen: Endpoint;
  if (method && /^(vertex-ai|true)$/.test(method.value)) {
    const location = lookUp(layers, 'GOOGLE_CLOUD_LOCATION') ?? { ...method, value: 'global' };
    const url = variable('GOOGLE_VERTEX_BASE_URL');
    chosen = plan.endpoint(url ?? { ...method, value: vertexUrl(location) }, ['gemini']);
    // With a key it uses the global endpoint, whatever the location.
    const isKeyed = !url && lookUp(layers, 'GOOGLE_API_KEY');
    const global = isKeyed
      ? [plan.endpoint({ ...method, value: 'https://aiplatform.googleapis.com' }, ['gemini'])]
      : [];
    if (!plan.keyVariables(layers, ['GOOGLE_API_KEY'], [chosen, ...global]))
      googleCredentials(plan, host, layers, method, [chosen]);
    plan.withheld.add('GEMINI_API_KEY');
    plan.env.GOOGLE_GENAI_USE_VERTEXAI = 'true';
    choose('vertex-ai');
  } else {
    const url = variable('GOOGLE_GEMINI_BASE_URL');
    chosen = plan.endpoint(url ?? { name: 'Gemini CLI', value: `https://${API}` }, ['gemini'], [API]);
    const hasKey = plan.keyVariables(layers, ['GEMINI_API_KEY'], [chosen]);
    const assist = variable('CODE_ASSIST_ENDPOINT');
    if (assist) plan.sendLoginTo(plan.endpoint(assist, ['codeAssist'], [CODE_ASSIST]), '*.googleapis.com');
    if (!hasKey) plan.sendLoginTo(chosen, API);
    // The state keeps the method of an earlier run, with which the prompts would go elsewhere, or nowhere.
    const earlier = lookUp(host.readState(SETTINGS, 'json'), ...METHOD)?.value ?? '';
    if (url && method?.value !== 'oauth-personal') {
      // No method that can be stored goes without a key.
      if (!hasKey) plan.env.GEMINI_API_KEY = plan.key(url, { kind: 'value', value: 'none' }, [chosen]);
      choose('gemini-api-key');
    } else if (earlier === 'vertex-ai') choose(hasKey ? 'gemini-api-key' : 'oauth-personal');
  }
  plan.headerVariable(lookUp(layers, 'GEMINI_CLI_CUSTOM_HEADERS'), /(,(?=\s*[^,:]+:))/, [chosen]);
}
