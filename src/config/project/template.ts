/** The cooper.yaml that `cooper init` writes: what the folder suggests is filled in, and the rest is an example. */
import { parse, stringify } from 'yaml';
import { PRESETS } from '../presets.ts';
import { isMapping } from './schema.ts';
import { commentText, suggestServices } from './template-services.ts';

export interface Folder {
  /** The names of its top-level entries. */
  names: string[];
  read(name: string): string | undefined;
}

interface Ecosystem {
  file: string;
  preset: string;
  install: string;
}

/** For each preset, the first entry whose file exists applies. */
const ECOSYSTEMS: Ecosystem[] = [
  { file: 'pnpm-lock.yaml', preset: 'npm', install: 'pnpm install --frozen-lockfile' },
  { file: 'yarn.lock', preset: 'npm', install: 'yarn install' },
  { file: 'package-lock.json', preset: 'npm', install: 'npm ci' },
  { file: 'package.json', preset: 'npm', install: 'npm install' },
  { file: 'requirements.txt', preset: 'pypi', install: 'pip install -r requirements.txt' },
  { file: 'pyproject.toml', preset: 'pypi', install: 'pip install -e .' },
  { file: 'go.mod', preset: 'go', install: 'go mod download' },
  { file: 'Cargo.toml', preset: 'crates', install: 'cargo fetch' },
];

const DEV_SERVERS = { next: 3000, nuxt: 3000, 'react-scripts': 3000, astro: 4321, '@angular/core': 4200, vite: 5173 };
const COMPOSE_FILES = ['compose.yaml', 'compose.yml', 'docker-compose.yaml', 'docker-compose.yml'];
const SECRET_FILE = /^\.env(\.(?!.*(example|sample|template|dist)$)[\w.-]+)?$|^[\w.-]+\.(pem|key)$/;

function parsed(folder: Folder, name: string | undefined): Record<string, unknown> {
  try {
    const text = name && folder.read(name);
    const value: unknown = text && parse(text, { schema: 'failsafe', merge: true, logLevel: 'error' });
    return isMapping(value) ? value : {};
  } catch {
    // A file that cannot be read only means one suggestion fewer.
    return {};
  }
}

function section(comment: string, key: string, found: object, example: object): string {
  const isFound = Object.keys(found).length > 0;
  const body = stringify({ [key]: isFound ? found : example }, { aliasDuplicateObjects: false, lineWidth: 0 });
  return `# ${comment}\n${isFound ? body : body.replace(/^(?=.)/gm, '# ')}`;
}

export function projectTemplate(folder: Folder): string {
  const present = ECOSYSTEMS.filter(({ file }) => folder.names.includes(file));
  const ecosystems = present.filter(
    (ecosystem) => present.find(({ preset }) => preset === ecosystem.preset) === ecosystem,
  );
  const rules = PRESETS.filter(({ name }) => ecosystems.some(({ preset }) => preset === name))
    .flatMap((preset) => preset.rules)
    .map((rule) => ({ ...rule, comment: undefined }));
  const { dependencies, devDependencies } = parsed(folder, 'package.json');
  const uses = (name: string): boolean => [dependencies, devDependencies].some((all) => isMapping(all) && name in all);
  const port = Object.entries(DEV_SERVERS).find(([name]) => uses(name))?.[1];
  const ports = port ? [port] : folder.names.includes('manage.py') ? [8000] : [];
  const secrets = folder.names.filter((name) => SECRET_FILE.test(name)).sort();
  const installs = ecosystems.map(({ install }) => install);
  const database = {
    db: { image: 'postgres:16', env: { POSTGRES_PASSWORD: 'dev' }, ready: 'pg_isready -h 127.0.0.1' },
  };
  const composeFile = COMPOSE_FILES.find((name) => folder.names.includes(name));
  const compose = composeFile ? suggestServices(composeFile, () => folder.read(composeFile)) : undefined;
  const differences = compose?.notes.length
    ? [`Unlike ${composeFile}:`, ...compose.notes.map((note) => `  ${commentText(note)}`)]
    : [];
  return [
    "# This project's barrels. Nothing here has any effect until you run `cooper trust`.\n",
    section("Debian packages, added to the tool's image.", 'packages', [], ['postgresql-client']),
    section('Dockerfile instructions, run as root after the packages.', 'steps', [], ['RUN npm install -g turbo']),
    section(
      ['Containers beside the barrel, reached by name, with no way out.', ...differences].join('\n# '),
      'services',
      compose?.services ?? {},
      database,
    ),
    section('Variables. They are no place for secrets.', 'env', {}, { DATABASE_URL: 'postgres://postgres:dev@db' }),
    section("The barrel's ports to open on your localhost: PORT or PORT:HOST_PORT.", 'ports', ports, [3000]),
    section('Your files to mount: SOURCE:TARGET, read-only unless :rw follows.', 'mounts', [], ['~/data:/mnt/data']),
    section('Files that the barrel cannot read, as in .gitignore.', 'hide', secrets, ['.env']),
    section('Ignored files to copy into a new task, as in .gitignore.', 'task_files', [], ['.env.test']),
    section('Requests to allow, deny or ask about.', 'rules', rules, [{ action: 'allow', host: 'docs.example.com' }]),
    section('Commands that run in a new barrel.', 'on_create', installs, ['make setup']),
  ].join('\n');
}
