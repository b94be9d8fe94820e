/** The part of devcontainer.json that fits in a barrel. Every other key is named as ignored. */
import { basename, dirname, resolve } from 'node:path';
import * as z from 'zod';
import { UserError } from '../../errors.ts';
import { quote } from '../../text/quote.ts';
import type { ProjectImage } from '../../runtime/runtime.ts';
import { settableName } from '../entries.ts';
import { listOf, port, text, variableValue } from '../fields.ts';
import { parseJsonc } from '../jsonc.ts';
import { describeProblem, keyOf, problemsOf, suggestion, type KeyPath, type Problem } from '../problems.ts';
import { contextFiles, readInWorkspace } from './context.ts';
import { upToStage } from './dockerfile.ts';
import { command, imageName, projectSchema, type ProjectSettings } from './schema.ts';

const OBJECT = { error: 'must be an object in { }' };
const NEVER = ['privileged', 'runArgs', 'capAdd', 'securityOpt', 'mounts', 'workspaceMount', 'initializeCommand'];

const variables = z.record(z.string(), variableValue, OBJECT).default({});
const oneCommand = z.union([command, z.literal(''), z.array(z.string())]);

const buildFields = z.looseObject(
  { dockerfile: text.optional(), context: text.optional(), target: text.optional(), args: variables },
  OBJECT,
);
const fields = z.looseObject(
  {
    image: imageName.optional(),
    build: buildFields.optional(),
    dockerFile: text.optional(),
    context: text.optional(),
    containerEnv: variables,
    forwardPorts: listOf(z.union([port, z.string().regex(/:\d+$/, 'must be a port')], 'must be a port')).default([]),
    postCreateCommand: z
      .union([oneCommand, z.record(z.string(), oneCommand)], 'must be a command, a list of words, or named commands')
      .optional(),
  },
  OBJECT,
);

export interface Devcontainer {
  settings: ProjectSettings;
  from?: ProjectImage['from'];
  /** The keys that have no effect, each with the reason if that is not obvious. */
  ignored: string[];
}

export function parseDevcontainer(source: string, file: string, workspace: string): Devcontainer {
  const document = parseJsonc(source, file);
  const refuse = (problem: Problem): never => {
    throw new UserError(describeProblem(file, document.lineOf(problem.path), problem));
  };
  const result = fields.safeParse(document.value);
  if (!result.success) return refuse(problemsOf(result.error)[0]!);
  const { image, build, dockerFile, context, containerEnv, forwardPorts, postCreateCommand = '' } = result.data;
  const ignored = [...unknownKeys(result.data, fields.shape, []), ...unknownKeys(build, buildFields.shape, ['build'])];

  const expand = (value: string): string =>
    value.replace(/\$\{(?:local|container)WorkspaceFolder(Basename)?\}/g, (_, short) =>
      short ? basename(workspace) : workspace,
    );
  const usable = (values: Record<string, string>, key: string, name: z.ZodType<string>): Record<string, string> => {
    const kept = Object.entries(values).filter(([variable, value]) => {
      const why = /\$\{(localEnv|containerEnv|env):/.test(value)
        ? 'it reads another variable'
        : name.safeParse(variable).error?.issues[0]?.message;
      if (why) ignored.push(`${key}.${variable} (${why})`);
      return !why;
    });
    return Object.fromEntries(kept.map(([variable, value]) => [variable, expand(value)]));
  };

  const ports = forwardPorts.flatMap((entry, index) => {
    const own = port.safeParse(String(entry).replace(/^(localhost|127\.0\.0\.1):/, '')).data;
    if (!own) ignored.push(`forwardPorts[${index}] (it is not a port of the barrel)`);
    return own ? [own] : [];
  });
  const commands = typeof postCreateCommand === 'string' || Array.isArray(postCreateCommand);
  const onCreate = (commands ? [postCreateCommand] : Object.values(postCreateCommand))
    .map((one) => (typeof one === 'string' ? expand(one) : one.map((word) => quote(expand(word))).join(' ')))
    .filter(Boolean);
  const checked = projectSchema.safeParse({ ports: [...new Set(ports)].map(String), on_create: onCreate });
  if (!checked.success) {
    const [{ path, message }] = problemsOf(checked.error) as [Problem];
    return refuse({ path: [path[0] === 'ports' ? 'forwardPorts' : 'postCreateCommand'], message });
  }
  const settings = { ...checked.data, env: usable(containerEnv, 'containerEnv', settableName) };

  const named = build?.dockerfile ?? dockerFile;
  if (!named) return { settings, from: image ? { image } : undefined, ignored };
  if (image) refuse({ path: ['image'], message: 'cannot be used together with a Dockerfile. Keep one of them.' });
  const path = resolve(dirname(file), named);
  const missing = { path: dockerFile ? ['dockerFile'] : ['build', 'dockerfile'], message: `${path} does not exist.` };
  const whole = readInWorkspace(workspace, path) ?? refuse(missing);
  const dockerfile =
    (build?.target ? upToStage(whole, build.target) : whole) ??
    refuse({ path: ['build', 'target'], message: `names no stage of ${path}.` });
  const folder = resolve(dirname(file), expand(build?.context ?? context ?? '.'));
  const files = contextFiles(workspace, folder, { file: path, text: dockerfile });
  return { settings, from: { dockerfile, files, args: usable(build?.args ?? {}, 'build.args', text) }, ignored };
}

function unknownKeys(object: object | undefined, shape: object, at: KeyPath): string[] {
  const known = Object.keys(shape);
  return Object.keys(object ?? {})
    .filter((key) => key !== '$schema' && !known.includes(key))
    .map((key) => {
      const meant = known.find((one) => one.toLowerCase() === key.toLowerCase().replace(/[\s_-]/g, ''));
      const hint = meant ? ` Did you mean "${meant}"?` : suggestion(key, known);
      const why = NEVER.includes(key) ? 'never honoured: it reaches outside the barrel' : hint.trim();
      return `${keyOf([...at, key])}${why && ` (${why})`}`;
    });
}
