import type { RuleEntry } from './entries.ts';

/** A named set of plain rules. Choosing one copies its rules into the configuration, where they can be edited. */
export interface Preset {
  name: string;
  title: string;
  rules: RuleEntry[];
}

const download = (host: string, path?: string): RuleEntry => ({
  action: 'allow',
  host,
  methods: ['GET', 'HEAD'],
  ...(path && { path }),
});
const post = (host: string, path: string): RuleEntry => ({ action: 'allow', host, methods: ['POST'], path });

function preset(name: string, title: string, rules: RuleEntry[]): Preset {
  return { name, title, rules: rules.map((rule) => ({ ...rule, comment: `preset: ${name}` })) };
}

const hosts = (domain: string, ...names: string[]): RuleEntry[] =>
  names.map((name) => download(name ? `${name}.${domain}` : domain));

export const PRESETS: Preset[] = [
  preset('npm', 'npm, download only', [...hosts('npmjs.org', 'registry'), ...hosts('yarnpkg.com', 'registry')]),
  preset('pypi', 'PyPI, download only', [...hosts('pypi.org', ''), ...hosts('pythonhosted.org', 'files')]),
  preset('go', 'Go modules, download only', [
    ...hosts('golang.org', 'proxy', 'sum'),
    download('storage.googleapis.com', '/proxy-golang-org-prod/**'),
  ]),
  preset('crates', 'crates.io, download only', hosts('crates.io', 'index', 'static')),
  preset('apt', 'apt, download only', [
    ...hosts('debian.org', 'deb', 'security'),
    ...hosts('ubuntu.com', 'archive', 'security', 'ports'),
  ]),
  preset('github', 'GitHub, read only', [
    ...hosts('github.com', '', 'api', 'codeload'),
    ...hosts('githubusercontent.com', 'objects', 'release-assets'),
    post('github.com', '/*/*/git-upload-pack'),
  ]),
];

/** What `gh` reads, and where GitHub keeps the content of LFS files. */
const readOnGitHub = (repository: string): RuleEntry[] => [
  { ...post('api.github.com', '/graphql'), graphql: 'query' },
  download('api.github.com', `/repos/${repository}/**`),
  download('github-cloud.githubusercontent.com'),
];

/**
 * Fetch and push over HTTPS for one repository, from one workspace. A push to its main branch is held. Undefined if
 * `remote` names no repository.
 */
export function repositoryPreset(remote: string, workspace: string, mainBranch?: string): Preset | undefined {
  const match = /^(?:(https?|ssh):\/\/)?(?:[^@/]+@)?([\w.-]+)(?::(\d+)(?=\/))?[:/]\/?([\w.~/-]+?)(?:\.git)?\/?$/.exec(
    remote.trim(),
  );
  if (!match || !match[2]!.includes('.') || /^\.|\/\.\.?(\/|$)/.test(remote)) return undefined;
  const [, scheme, host = '', port, repository = ''] = match;
  const where = { workspace, ...(port && scheme !== 'ssh' && { port: [Number(port)] }) };
  const name = host.toLowerCase();
  const main = mainBranch && /^[\w./-]+$/.test(mainBranch) ? [`refs/heads/${mainBranch}`] : ['main', 'master'];
  const rules = [`/${repository}/**`, `/${repository}.git/**`].flatMap((path): RuleEntry[] => [
    { action: 'allow', host: name, path, git_refs: ['refs/heads/*'] },
    { action: 'ask', host: name, path, git_refs: main },
  ]);
  return preset(
    'repository',
    `Fetch and push ${host}/${repository}`,
    [...rules, ...(name === 'github.com' ? readOnGitHub(repository) : [])].map((rule) => ({ ...rule, ...where })),
  );
}
