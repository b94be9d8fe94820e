/** Compose files: their services, merged, with each key in one form. */
import * as z from 'zod';
import { UserError } from '../../../errors.ts';
import { quote } from '../../../text/quote.ts';
import { variableValue } from '../../fields.ts';
import { describeProblem, problemsOf } from '../../problems.ts';
import { isMapping } from '../schema.ts';
import { parseYaml } from '../yaml.ts';
import { splitWords } from './interpolate.ts';

const MAPPING = { error: 'must be lines of `key: value`' };
const text = z.string('must be text').refine((value) => !value.includes('\0'), 'cannot hold a NUL character');

/** A key with nothing after it counts as absent. */
function fields<Shape extends z.ZodRawShape>(
  shape: Shape,
  fromText: (value: string) => unknown = String,
): z.ZodType<z.infer<z.ZodObject<Shape>> & Record<string, unknown>> {
  const present = (value: unknown): unknown =>
    isMapping(value) ? Object.fromEntries(Object.entries(value).filter(([, one]) => one !== null)) : (value ?? {});
  return z.preprocess(
    (value) => present(typeof value === 'string' ? fromText(value) : value),
    z.looseObject(shape, MAPPING),
  ) as never;
}

const list = <T>(item: z.ZodType<T>): z.ZodType<T[]> => z.preprocess((value) => [value].flat(), z.array(item));

/** A list of names, or a mapping by name. */
const byName = <T>(item: z.ZodType<T>): z.ZodType<Record<string, T>> =>
  z.preprocess(
    (value) => (Array.isArray(value) ? Object.fromEntries(value.map((name) => [name, {}])) : value),
    z.record(z.string(), item, MAPPING),
  );

/** A variable with no value takes the host's, and is null here. */
const variables = z.preprocess(
  (value) =>
    Array.isArray(value)
      ? Object.fromEntries(value.map((one) => [...String(one).split(/=(.*)/s), null].slice(0, 2)))
      : value,
  z.record(z.string(), z.union([z.null(), variableValue], 'must be text'), MAPPING),
);

const words = z.union([text.transform(splitWords), z.array(text)], 'must be a command, or a list of words');

const volume = fields({ source: text.optional(), target: text }, (short) => {
  const [source, target] = short.split(':');
  return target ? { source, target } : { target: source };
});
const attachment = fields({ source: text, target: text.optional() }, (source) => ({ source }));

const serviceSchema = fields({
  image: text.optional(),
  build: fields(
    {
      context: text.optional(),
      dockerfile: text.optional(),
      dockerfile_inline: text.optional(),
      target: text.optional(),
      args: variables.optional(),
    },
    (context) => ({ context }),
  ).optional(),
  command: words.optional(),
  entrypoint: words.optional(),
  user: text.optional(),
  working_dir: text.optional(),
  environment: variables.optional(),
  env_file: list(fields({ path: text, required: text.optional() }, (path) => ({ path }))).optional(),
  volumes: list(volume).optional(),
  secrets: list(attachment).optional(),
  configs: list(attachment).optional(),
  depends_on: byName(z.unknown()).optional(),
  links: list(text).optional(),
  healthcheck: fields({ test: z.union([text, z.array(text)]).optional(), disable: text.optional() }).optional(),
  network_mode: text.optional(),
  networks: byName(fields({ aliases: list(text).optional() })).optional(),
  container_name: text.optional(),
  hostname: text.optional(),
  profiles: list(text).optional(),
  expose: list(text).optional(),
  extends: fields({ service: text, file: text.optional() }, (service) => ({ service })).optional(),
});
export type ComposeService = z.infer<typeof serviceSchema>;

const sources = byName(fields({ file: text.optional(), content: text.optional() })).optional();
const fileSchema = fields({ services: byName(serviceSchema).default({}), secrets: sources, configs: sources });
export type ComposeFile = z.infer<typeof fileSchema>;

/** `fill` puts in the variables of one value. It is told the service that the value belongs to. */
export function parseCompose(
  source: string,
  file: string,
  fill: (text: string, service?: string) => string,
): ComposeFile {
  const document = parseYaml(source, file);
  const walk = (value: unknown, path: string[]): unknown => {
    if (typeof value === 'string') return fill(value, path[0] === 'services' ? path[1] : undefined);
    if (Array.isArray(value)) return value.map((one) => walk(one, path));
    if (!isMapping(value)) return value;
    const members = Object.entries(value).filter(([key]) => path.length > 0 || !key.startsWith('x-'));
    return Object.fromEntries(members.map(([key, one]) => [key, walk(one, [...path, key])]));
  };
  const result = fileSchema.safeParse(walk(document.value, []));
  if (result.success) return result.data;
  const problem = problemsOf(result.error)[0]!;
  throw new UserError(describeProblem(file, document.lineOf(problem.path), problem));
}

/** As Compose lays one file over another: mappings merge, lists add up, and a command is replaced. */
export function merge<T>(under: T, over: T, key = ''): T {
  if (Array.isArray(under) && Array.isArray(over) && !['command', 'entrypoint', 'test'].includes(key))
    return [...under, ...over] as T;
  if (!isMapping(under) || !isMapping(over)) return over;
  const merged = Object.entries(over).map(([name, value]) => [
    name,
    Object.hasOwn(under, name) ? merge(under[name], value, name) : value,
  ]);
  return { ...under, ...Object.fromEntries(merged) } as T;
}

const POSTGRES = 'pg_isready -h 127.0.0.1';
const READY = new Map([
  ['postgres', POSTGRES],
  ['postgis', POSTGRES],
  ['pgvector', POSTGRES],
  ['redis', 'redis-cli ping'],
  ['valkey', 'valkey-cli ping'],
  ['mysql', 'mysqladmin ping -h 127.0.0.1'],
  ['mariadb', 'mariadb-admin ping -h 127.0.0.1 || mysqladmin ping -h 127.0.0.1'],
]);

/** `postgres` for `docker.io/library/postgres:16`. */
export const kindOf = (image = ''): string => image.split('/').at(-1)!.split(/[:@]/)[0]!;

/** The usual check for a well-known image, unless the service runs another program, or may have moved its port. */
export function usualCheck({ image, command, entrypoint, environment }: ComposeService): string | undefined {
  const moved = /(^|\s)(-p|-P|\S*port\S*)(\s|$)/i.test(
    [command ?? [], Object.keys(environment ?? {})].flat().join(' '),
  );
  const isServer = /^(-|$|postgres$|mysqld$|mariadbd$|(redis|valkey)-server$)/.test(command?.[0] ?? '');
  return entrypoint || moved || !isServer ? undefined : READY.get(kindOf(image));
}

export function healthCheck({ healthcheck: { test, disable } = {} }: ComposeService): string | undefined {
  if (!test || disable === 'true') return undefined;
  if (typeof test === 'string') return test;
  const [form, ...rest] = test;
  return form === 'CMD' ? rest.map(quote).join(' ') : form === 'CMD-SHELL' ? rest.join(' ') : undefined;
}
