/** Each agent's title, by its name. It stands apart so that the command line can list the agents without loading them. */
export const AGENT_TITLES = {
  claude: 'Claude Code',
  codex: 'Codex CLI',
  copilot: 'GitHub Copilot CLI',
  opencode: 'OpenCode',
  gemini: 'Gemini CLI',
} as const;
