import { describe, expect, test } from 'vitest';
import { Policy } from '../../src/policy/policy.ts';
import { AGENTS, findAgent } from '../../src/agents/agents.ts';
import { AGENT_TITLES } from '../../src/agents/titles.ts';

function decide(agent, method, address) {
  const rules = ['allow', 'deny'].flatMap((action) => agent[action].map((rule) => ({ ...rule, action })));
  const { hostname: host, pathname: path } = new URL(`https://${address}`);
  const barrel = { name: 'barrel', tool: agent.name, workspace: '/project' };
  return new Policy(rules).decide({ barrel, method, host, port: 443, path }).action;
}

test('the command line lists every agent', () => {
  expect(Object.entries(AGENT_TITLES)).toEqual(AGENTS.map(({ name, title }) => [name, title]));
});

describe.each(AGENTS)('$name', (agent) => {
  test('keeps its login and its seeded files in folders that last', () => {
    const seeded = Object.keys(agent.seed?.({ workspace: '/project', env: {} }) ?? {});
    const lasts = (file) => agent.state.some((folder) => file.startsWith(`${folder}/`));
    expect([...agent.login.files, ...seeded].filter((file) => !lasts(file))).toEqual([]);
  });

  test('may reach its token endpoint', () => {
    expect(decide(agent, 'POST', agent.login.issuers[0].endpoint)).toBe('allow');
  });

  test.each([
    'api.anthropic.com/v1/files',
    'api.anthropic.com/v1/messages/batches',
    'api.openai.com/v1/files',
    'chatgpt.com/backend-api/conversation',
    'api.github.com/gists',
    'github.com/someone/something.git/git-receive-pack',
    'api.githubcopilot.com/mcp',
    'generativelanguage.googleapis.com/upload/v1beta/files',
    'www.googleapis.com/upload/drive/v3/files',
  ])('must ask before it uploads to %s', (address) => {
    expect(decide(agent, 'POST', address)).toBe('ask');
  });
});

test.each([
  ['opencode', 'run hello', 'run --auto hello'],
  ['opencode', 'auth login', 'auth login'],
  ['opencode', 'folder', '--auto=true folder'],
  ['gemini', 'mcp list', 'mcp list'],
  ['copilot', '--remote', '--allow-all-tools --allow-all-paths --allow-all-urls --remote'],
])('%s %s runs as %s', (name, given, expected) => {
  expect(findAgent(name).args(given.split(' ')).join(' ')).toBe(expected);
});
