/** The keys of devcontainer.json, and what is said of those that have no effect. */
import * as z from 'zod';
import { UserError } from '../../../errors.ts';
import { choice, listOf, oneOrMore, port, text, variableValue } from '../../fields.ts';
import { parseJsonc } from '../../jsonc.ts';
import { describeProblem, keyOf, problemsOf, suggestion, type KeyPath, type Problem } from '../../problems.ts';
import { featureNames, featureRequests } from './feature-metadata.ts';
import { commandField, lifecycleFields } from './lifecycle.ts';

const OBJECT = { error: 'must be an object in { }' };
const NEVER = ['privileged', 'runArgs', 'capAdd', 'securityOpt', 'mounts'];
const REASONS: Record<string, string> = {
  ...Object.fromEntries(NEVER.map((key) => [key, 'never honoured: it reaches outside the barrel'])),
  secrets: 'name them in `secrets` of config.json',
  hostRequirements: "a barrel's limits are in config.json",
  overrideCommand: "the image's own command never runs",
};
/** Nothing in a barrel depends on them. */
const EDITOR = [
  'customizations',
  'extensions',
  'settings',
  'portsAttributes',
  'otherPortsAttributes',
  'shutdownAction',
];
/** A barrel always has an init, and the user's own ids. */
const SATISFIED = ['$schema', 'name', 'init', 'updateRemoteUserUID'];

const variables = z.record(z.string(), variableValue, OBJECT).default({});
const forwardedPort = z.union([port, z.string().regex(/:\d+$/, 'must be a port')], 'must be a port');

const buildFields = z.looseObject(
  { dockerfile: text.optional(), context: text.optional(), target: text.optional(), args: variables },
  OBJECT,
);
const schema = z.looseObject(
  {
    image: text.optional(),
    build: buildFields.optional(),
    dockerFile: text.optional(),
    context: text.optional(),
    dockerComposeFile: oneOrMore(text).optional(),
    service: text.optional(),
    runServices: listOf(text).optional(),
    features: featureRequests,
    overrideFeatureInstallOrder: featureNames,
    containerEnv: variables,
    remoteEnv: variables,
    containerUser: z.string().optional(),
    remoteUser: z.string().optional(),
    userEnvProbe: choice('none', 'loginshell', 'interactiveshell', 'logininteractiveshell').optional(),
    workspaceFolder: z.string().optional(),
    workspaceMount: z.string().optional(),
    forwardPorts: listOf(forwardedPort).default([]),
    appPort: z.preprocess((value) => [value ?? []].flat(), listOf(z.union([z.number(), z.string()]))),
    initializeCommand: commandField,
    ...lifecycleFields,
    waitFor: z.string().optional(),
  },
  OBJECT,
);
export type Fields = z.infer<typeof schema>;

export function parseFields(source: string, file: string): { fields: Fields; refuse: (problem: Problem) => never } {
  const document = parseJsonc(source, file);
  const refuse = (problem: Problem): never => {
    throw new UserError(describeProblem(file, document.lineOf(problem.path), problem));
  };
  const result = schema.safeParse(document.value);
  return result.success ? { fields: result.data, refuse } : refuse(problemsOf(result.error)[0]!);
}

export const editorKeysOf = (fields: Fields): string[] => EDITOR.filter((key) => key in fields);

export const ignoredKeysOf = (fields: Fields): string[] => [
  ...unknownKeys(fields, Object.keys(schema.shape), []),
  ...unknownKeys(fields.build ?? {}, Object.keys(buildFields.shape), ['build']),
];

function unknownKeys(object: Record<string, unknown>, known: string[], at: KeyPath): string[] {
  const isEmpty = (key: string): boolean => Array.isArray(object[key]) && object[key].length === 0;
  return Object.keys(object)
    .filter((key) => ![...known, ...EDITOR, ...SATISFIED].includes(key) && !isEmpty(key))
    .map((key) => {
      const meant = known.find((one) => one.toLowerCase() === key.toLowerCase().replace(/[\s_-]/g, ''));
      const hint = meant ? ` Did you mean "${meant}"?` : suggestion(key, known);
      const why = Object.hasOwn(REASONS, key) ? REASONS[key] : hint.trim();
      return `${keyOf([...at, key])}${why && ` (${why})`}`;
    });
}
