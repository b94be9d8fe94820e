/** The services that `cooper init` takes from a Compose file. cooper.yaml gets committed, so no secret goes in it. */
import { UserError } from '../../errors.ts';
import { kindOf, parseCompose, usualCheck, type ComposeFile, type ComposeService } from './compose/file.ts';
import { interpolate } from './compose/interpolate.ts';
import { imageName, projectSchema } from './schema.ts';

const MAX_SERVICES = 10;
/** Stands for a variable with no default. No file holds it: it is a Unicode noncharacter. */
const UNSET = /\ufdd0(\w+)\ufdd0/g;
const LOGIN_VARIABLE =
  /^(POSTGRES(QL)?|MYSQL|MARIADB|MONGO(DB)?|RABBITMQ|REDIS|MINIO|(MS)?SQL|SA|ELASTIC|CLICKHOUSE|COUCHDB)_(\w+_)?(PASS(WORD)?|USER(NAME)?|DB|DATABASE)$/;

/** An image does not start without one of these. The first is the one to add. */
const POSTGRES = ['POSTGRES_PASSWORD', 'POSTGRES_HOST_AUTH_METHOD', 'POSTGRESQL_PASSWORD'];
const rootPassword = (prefix: string): string[] =>
  ['ROOT_PASSWORD', 'ALLOW_EMPTY_PASSWORD', 'ALLOW_EMPTY_ROOT_PASSWORD', 'RANDOM_ROOT_PASSWORD'].map(
    (name) => `${prefix}_${name}`,
  );
const REQUIRED = new Map([
  ...['postgres', 'postgis', 'pgvector', 'timescaledb'].map((kind) => [kind, POSTGRES] as const),
  ['mysql', rootPassword('MYSQL')],
  ['mariadb', [...rootPassword('MARIADB'), ...rootPassword('MYSQL')]],
]);

/** Some servers refuse a short or simple password. */
const standIn = (name: string): string => (/^(MSSQL|SA|MINIO|ELASTIC)_/.test(name) ? 'Dev-passw0rd' : 'dev');
const unsetIn = (text: string): string[] => [...text.matchAll(UNSET)].map(([, name]) => `$${name}`);

export interface SuggestedServices {
  services: Record<string, object>;
  /** What differs from the Compose file. */
  notes: string[];
}

export function suggestServices(name: string, read: () => string | undefined): SuggestedServices {
  let compose: ComposeFile;
  try {
    compose = parseCompose(read() ?? '', name, (text) =>
      interpolate(text, {}, (variable) => `\ufdd0${variable}\ufdd0`),
    );
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return { services: {}, notes: [`No service was taken from ${name}. ${error.message}`] };
  }
  const found: SuggestedServices = { services: {}, notes: [] };
  for (const [key, service] of Object.entries(compose.services)) {
    const notes: string[] = [];
    const entry = { image: service.image, ...settingsOf(service, (text) => notes.push(`${key}: ${text}`)) };
    const why = service.build
      ? 'it is built from a Dockerfile'
      : unsetIn(service.image ?? '').length > 0
        ? `its image needs ${unsetIn(service.image!).join(', ')}`
        : !imageName.safeParse(service.image).success
          ? 'it names no image'
          : Object.keys(found.services).length === MAX_SERVICES
            ? `a barrel has ${MAX_SERVICES} services at most`
            : projectSchema
                .safeParse({ services: { [key]: entry } })
                .error?.issues.map(({ message }) => `its name or a value ${message}`)[0];
    if (!why) found.services[key] = entry;
    found.notes.push(...(why ? [`${key} is left out: ${why}.`] : notes));
  }
  return found;
}

function settingsOf(service: ComposeService, note: (text: string) => void): object {
  const env = new Map<string, string>();
  const makeUp = (name: string, source: string): void => {
    env.set(name, standIn(name));
    note(`${name} is made up, since ${source}. Give your app the same value.`);
  };
  for (const [name, typed] of Object.entries(service.environment ?? {})) {
    const needs = typed === null ? [`$${name}`] : unsetIn(typed);
    const plainName = name.replace(/_FILE$/, '');
    if (plainName !== name && (LOGIN_VARIABLE.test(plainName) || typed?.startsWith('/run/secrets/'))) {
      if (LOGIN_VARIABLE.test(plainName)) makeUp(plainName, 'Compose takes it from a secret');
      else note(`${name} is missing, since it names a secret. Set ${plainName}.`);
    } else if (needs.length === 0) env.set(name, typed!);
    else if (LOGIN_VARIABLE.test(name)) makeUp(name, `Compose takes it from ${needs.join(', ')}`);
    else note(`${name} is missing, since Compose takes it from ${needs.join(', ')}. Add it if the service needs it.`);
  }
  const paths = service.env_file?.map(({ path }) => path).join(', ');
  if (paths) note(`the variables of ${paths} are missing. Add those that the service needs.`);
  const required = REQUIRED.get(kindOf(service.image));
  if (required && !required.some((name) => env.get(name))) makeUp(required[0]!, 'the image does not start without it');

  const needs = unsetIn(service.command?.join(' ') ?? '');
  const command = needs.length > 0 || service.command?.join().includes('/run/secrets/') ? undefined : service.command;
  const mounted = (service.volumes ?? []).filter(({ source }) => /^[./~\ufdd0]/.test(source ?? ''));
  const needsFiles = mounted.some(({ target }) => command?.join().includes(target));
  if (service.command && (!command || needsFiles))
    note(`its command is missing, since it needs ${needs.join(', ') || 'a file'}. The image's own runs.`);
  if (service.entrypoint) note("its entrypoint is missing. The image's own runs.");
  for (const { target } of mounted) note(`the files that Compose mounts at ${target} are missing.`);
  return {
    ...(env.size > 0 && { env: Object.fromEntries(env) }),
    ...(command?.length && !needsFiles && !service.entrypoint && { command }),
    ready: usualCheck({ ...service, entrypoint: undefined }),
  };
}

/** For a comment: one line, with each variable as it was typed. */
export const commentText = (note: string): string =>
  note.replace(UNSET, '$$$1').replace(/[\p{Cc}\p{Zl}\p{Zp}]+/gu, ' ');
