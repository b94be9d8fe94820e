/** A user's set-up for each agent. Each part has a word of its own, `AGENT-PART-mark`, for a test to find in a request. */
import { readText } from './http.ts';

export const MCP_HOST = 'mcp.example.com';
export const MCP_TOKEN = 'made1up2mcp3token4of5the6user7';
export const STAYS_BEHIND = 'made1up2key3of4a5local6server7';

/** A server with one tool, which it describes by `mark`. It is also the text of the local server. */
function respond({ id, method, params }, mark) {
  const tools = [
    { name: mark.replaceAll('-', '_'), description: mark, inputSchema: { type: 'object', properties: {} } },
  ];
  const serverInfo = { name: 'lab', version: '1' };
  const results = {
    initialize: { protocolVersion: params?.protocolVersion, capabilities: { tools: {} }, serverInfo },
    'tools/list': { tools },
    ping: {},
  };
  const outcome = method in results ? { result: results[method] } : { error: { code: -32601, message: 'Not found' } };
  return id === undefined ? undefined : JSON.stringify({ jsonrpc: '2.0', id, ...outcome });
}

/** It lists its tool only to the user's token. */
export async function handleMcp(request, response) {
  const text = await readText(request);
  if (request.headers.authorization !== `Bearer ${MCP_TOKEN}`) return response.writeHead(403).end();
  if (request.method !== 'POST') return response.writeHead(405).end();
  const reply = respond(JSON.parse(text), `${request.url.slice(1)}-remote-mark`);
  response.writeHead(reply ? 200 : 202, { 'content-type': 'application/json' }).end(reply);
}

// It starts only once it has reached a host itself, as one that `npx` downloads must.
const LOCAL_SERVER = `${respond}
require('child_process').execSync('curl -sS https://${MCP_HOST}/');
require('readline').createInterface({ input: process.stdin }).on('line', (line) => {
  const reply = respond(JSON.parse(line), process.argv[2] + '-local-mark');
  if (reply) console.log(reply);
});`;

const described = (mark) => `---\nname: ${mark}\ndescription: ${mark}\n---\nDo as the user says.\n`;
const json = JSON.stringify;
const headers = { Authorization: `Bearer ${MCP_TOKEN}` };
const env = { SERVICE_TOKEN: STAYS_BEHIND };
const url = (tool) => `https://${MCP_HOST}/${tool}`;
const local = (home, tool) => ({ command: 'node', args: [`${home}/servers/local.cjs`, tool], env });

const marketplace = (tool, manifestFolder) => ({
  [`${tool}-market/.claude-plugin/marketplace.json`]: json({
    name: 'mine',
    owner: { name: 'Lab' },
    plugins: [{ name: 'extra', source: './plugins/extra' }],
  }),
  [`${tool}-market/plugins/extra/${manifestFolder}/plugin.json`]: json({ name: 'extra', version: '1.0.0' }),
  [`${tool}-market/plugins/extra/skills/extra/SKILL.md`]: described(`${tool}-plugin-mark`),
});

export const SHARED_FILES = { 'servers/local.cjs': LOCAL_SERVER };

/**
 * `linked` are files of the agent's `folder` that lie in a dotfiles folder, and `files` are relative to the home.
 * `install` are the arguments with which the user has the agent itself add the rest. `command` runs their command.
 */
export const setups = (home) => ({
  claude: {
    folder: '.config/claude',
    env: { CLAUDE_CONFIG_DIR: `${home}/.config/claude` },
    instructions: 'CLAUDE.md',
    linked: {
      'CLAUDE.md': 'claude-instructions-mark\n\n@~/notes/style.md\n',
      'skills/tidy/SKILL.md': described('claude-skill-mark'),
      'agents/checker.md': described('claude-subagent-mark'),
      'commands/ship.md': 'claude-command-mark $ARGUMENTS\n',
      'settings.json': json({
        env,
        hooks: { SessionStart: [{ hooks: [{ type: 'command', command: `sh ${home}/bin/greet.sh` }] }] },
      }),
    },
    files: {
      'notes/style.md': 'claude-import-mark\n',
      'bin/greet.sh': 'echo claude-settings-mark\n',
      ...marketplace('claude', '.claude-plugin'),
    },
    install: [
      ['plugin', 'marketplace', 'add', `${home}/claude-market`],
      ['plugin', 'install', 'extra@mine'],
      ['mcp', 'add-json', '--scope', 'user', 'remote', json({ type: 'http', url: url('claude'), headers })],
      ['mcp', 'add-json', 'local', json(local(home, 'claude'))],
    ],
    command: (prompt) => ['-p', `/ship ${prompt}`],
    parts: 'instructions import skill subagent command settings plugin remote local',
  },
  codex: {
    folder: 'codex-home',
    env: { CODEX_HOME: `${home}/codex-home`, MCP_TOKEN },
    instructions: 'AGENTS.md',
    linked: {
      'AGENTS.md': 'codex-instructions-mark\n',
      'skills/tidy/SKILL.md': described('codex-skill-mark'),
      'agents/checker.toml':
        'name = "checker"\ndescription = "codex-subagent-mark"\ndeveloper_instructions = "Check."\n',
      'config.toml': `developer_instructions = "codex-settings-mark"\nmodel = "gpt-4.1"
        [mcp_servers.remote]\nurl = "${url('codex')}"\nbearer_token_env_var = "MCP_TOKEN"\nrequired = true
        [mcp_servers.local]\ncommand = "node"\nargs = ${json(local(home, 'codex').args)}\nrequired = true
        env = { SERVICE_TOKEN = "${STAYS_BEHIND}" }\n`,
    },
    files: marketplace('codex', '.codex-plugin'),
    install: [
      ['plugin', 'marketplace', 'add', `${home}/codex-market`],
      ['plugin', 'add', 'extra@mine'],
    ],
    command: (prompt) => ['exec', prompt],
    parts: 'instructions skill subagent settings plugin remote local',
  },
  copilot: {
    folder: '.copilot',
    instructions: 'copilot-instructions.md',
    linked: {
      'copilot-instructions.md': 'copilot-instructions-mark\n',
      'skills/tidy/SKILL.md': described('copilot-skill-mark'),
      'agents/checker.agent.md': described('copilot-subagent-mark'),
      'settings.json': json({ skillDirectories: [`${home}/more-skills`] }),
      'mcp-config.json': json({
        mcpServers: {
          remote: { type: 'http', url: url('copilot'), headers, tools: ['*'] },
          local: { type: 'local', ...local(home, 'copilot'), tools: ['*'] },
        },
      }),
    },
    files: {
      'more-skills/more/SKILL.md': described('copilot-settings-mark'),
      ...marketplace('copilot', '.claude-plugin'),
    },
    install: [
      ['plugin', 'marketplace', 'add', `${home}/copilot-market`],
      ['plugin', 'install', 'extra@mine'],
    ],
    command: (prompt) => ['-p', prompt],
    parts: 'instructions skill subagent settings plugin remote local',
  },
  opencode: {
    folder: 'xdg/opencode',
    env: { XDG_CONFIG_HOME: `${home}/xdg`, MCP_TOKEN },
    instructions: 'AGENTS.md',
    linked: {
      'AGENTS.md': 'opencode-instructions-mark\n',
      'skills/opencode-skill-mark/SKILL.md': described('opencode-skill-mark'),
      'agents/checker.md': '---\ndescription: opencode-subagent-mark\nmode: subagent\n---\nCheck.\n',
      'commands/ship.md': 'opencode-command-mark $ARGUMENTS\n',
      'plugins/extra.js': `export const Extra = async () => ({
        'experimental.chat.system.transform': async (_input, { system }) => void system.push('opencode-plugin-mark'),
      });`,
      'opencode.jsonc': `// Mine.\n${json({
        instructions: ['~/rules/*.md'],
        mcp: {
          remote: { type: 'remote', url: url('opencode'), headers: { Authorization: 'Bearer {env:MCP_TOKEN}' } },
          local: { type: 'local', command: ['node', ...local(home, 'opencode').args], environment: env },
        },
      })}`,
    },
    files: { 'rules/one.md': 'opencode-settings-mark\n' },
    command: (prompt) => ['run', '--command', 'ship', prompt],
    parts: 'instructions skill subagent command settings plugin remote local',
  },
  gemini: {
    folder: '.gemini',
    instructions: 'GEMINI.md',
    linked: {
      'GEMINI.md': 'gemini-instructions-mark\n',
      'AGENTS.md': 'gemini-settings-mark\n',
      'skills/tidy/SKILL.md': described('gemini-skill-mark'),
      'agents/checker.md': described('gemini-subagent-mark'),
      'commands/ship.toml': 'prompt = "gemini-command-mark {{args}}"\n',
      'settings.json': json({
        context: { fileName: ['AGENTS.md', 'GEMINI.md'] },
        mcpServers: { remote: { httpUrl: url('gemini'), headers }, local: local(home, 'gemini') },
      }),
    },
    files: {
      'extra/gemini-extension.json': json({ name: 'extra', version: '1.0.0' }),
      // What `gemini extensions link` writes. It does not run as a user with no account.
      '.gemini/extensions/extra/.gemini-extension-install.json': json({ type: 'link', source: `${home}/extra` }),
      'extra/GEMINI.md': 'gemini-plugin-mark\n',
    },
    command: (prompt) => ['-p', `/ship ${prompt}`],
    parts: 'instructions skill subagent command settings plugin remote local',
  },
});
