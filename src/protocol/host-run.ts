export const DEV_CONTAINER_TOOL = 'a dev container tool';

/**
 * A regular expression for `.devcontainer/NAME/devcontainer.json`, which bash reads too. The folder is not guarded
 * whole, since a dev container's own commands often write there.
 */
export const NAMED_DEV_CONTAINER = '[.]devcontainer/[^/]+/devcontainer[.]json';

/** Files and folders of a project from which a program on the host takes commands, by that program. */
const BY_RUNNER: Record<string, string[]> = {
  'Claude Code': [
    ...['.claude/settings.json', '.claude/settings.local.json', '.claude/hooks'],
    ...['.claude/agents', '.claude/commands', '.claude/skills'],
  ],
  'an agent': ['.mcp.json'],
  Codex: ['.codex'],
  'Copilot CLI': ['.github/copilot', '.github/hooks', '.github/extensions', '.github/mcp.json', '.github/lsp.json'],
  'Gemini CLI': ['.gemini'],
  OpenCode: [
    ...['opencode.json', 'opencode.jsonc', '.opencode/opencode.json', '.opencode/opencode.jsonc'],
    ...['.opencode/plugin', '.opencode/plugins', '.opencode/tool', '.opencode/tools'],
  ],
  'VS Code': ['.vscode/tasks.json', '.vscode/settings.json', '.vscode/launch.json', '.vscode/mcp.json'],
  Cursor: ['.cursor/mcp.json', '.cursor/hooks.json'],
  Zed: ['.zed/settings.json', '.zed/tasks.json'],
  'a JetBrains IDE': ['.idea/runConfigurations', '.idea/startup.xml', '.idea/watcherTasks.xml'],
  direnv: ['.envrc'],
  mise: ['mise.toml', '.mise.toml', 'mise.local.toml', '.mise.local.toml'],
  'a git hook': ['.husky', '.pre-commit-config.yaml', 'lefthook.yml', '.lefthook.yml', 'lefthook-local.yml'],
  [DEV_CONTAINER_TOOL]: ['.devcontainer/devcontainer.json', '.devcontainer.json'],
  Cooper: ['cooper.yaml'],
};

export interface HostRun {
  path: string;
  runner: string;
}

export const HOST_RUN: HostRun[] = Object.entries(BY_RUNNER).flatMap(([runner, paths]) =>
  paths.map((path) => ({ path, runner })),
);

// Lower case throughout, since macOS opens `.ENVRC` when it is asked for `.envrc`.
const BY_FIRST_NAME = new Map<string, HostRun[]>();
for (const entry of HOST_RUN) {
  const first = entry.path.split('/')[0]!;
  BY_FIRST_NAME.set(first, [...(BY_FIRST_NAME.get(first) ?? []), entry]);
}

const IS_NAMED_DEV_CONTAINER = new RegExp(`(^|/)${NAMED_DEV_CONTAINER}$`, 'i');

/** The entries whose path starts with this name. */
export const hostRunUnder = (name: string): HostRun[] => BY_FIRST_NAME.get(name.toLowerCase()) ?? [];

/** Whether a relative path, at any depth, is one of these, lies in one, or has the name of its top folder (it could be a link). */
export function isHostRun(path: string): boolean {
  if (IS_NAMED_DEV_CONTAINER.test(path)) return true;
  const names = path.toLowerCase().split('/');
  return names.some((name, index) => {
    const rest = `${names.slice(index).join('/')}/`;
    return hostRunUnder(name).some(({ path }) => rest === `${name}/` || rest.startsWith(`${path.toLowerCase()}/`));
  });
}
