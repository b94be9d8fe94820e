/** The entries of the configuration's lists. The file, the panel and the wizard all check them with these. */
import * as z from 'zod';
import { PROXY_PORTS } from '../protocol/proxy-ports.ts';
import {
  choice,
  boolean,
  hostPattern,
  oneOrMore,
  port,
  text,
  toolName,
  variableName,
  variableValue,
  integer,
} from './fields.ts';
import { whyProtected } from './protected-names.ts';

const OBJECT = { error: 'must be an object in { }' };
export const MAX_FORWARDED_PORTS = 2000;

/** The original writes an empty string where there is no version. */
const version = z.preprocess(
  (value) => (typeof value === 'string' ? value.trim().replace(/^(v|go)(?=\d)/, '') : value),
  z
    .string({ error: 'must be a version in quotes, such as "1.2.3"' })
    .regex(/^(\d[\w.+-]{0,63})?$/, 'must be a version, such as 1.2.3'),
);

export const toolEntry = z
  .looseObject(
    {
      name: toolName,
      enabled: boolean.default(true),
      mode: z.preprocess((value) => value || undefined, choice('off', 'mirror', 'latest', 'pin').default('latest')),
      pinned_version: version.optional(),
      host_version: version.optional(),
      container_version: z.string().optional(),
    },
    OBJECT,
  )
  .refine((tool) => !tool.enabled || tool.mode !== 'pin' || tool.pinned_version, {
    path: ['pinned_version'],
    error: 'is needed when the mode is pin',
  });
export type ToolEntry = z.infer<typeof toolEntry>;

export const domainEntry = z.preprocess(
  (value) => (typeof value === 'string' ? { domain: value } : value),
  z.looseObject(
    {
      domain: hostPattern,
      include_subdomains: boolean.default(false),
      source: choice('default', 'user').default('user'),
    },
    OBJECT,
  ),
);
export type DomainEntry = z.infer<typeof domainEntry>;

export const forwardEntry = z
  .looseObject(
    {
      container_port: port,
      host_port: port,
      description: z.string().default(''),
      is_range: boolean.default(false),
      /** The last container port of a range. */
      range_end: integer(0, 65535).optional(),
    },
    OBJECT,
  )
  .superRefine((entry, context) => {
    if (!entry.is_range) return;
    const span = (entry.range_end ?? 0) - entry.container_port;
    const refuse = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
    if (span < 0) refuse('range_end', `must be at least ${entry.container_port}, where the range starts`);
    else if (entry.host_port + span > 65535) refuse('host_port', 'puts the end of the range past 65535');
  });
export type ForwardEntry = z.infer<typeof forwardEntry>;

export const lastPort = (entry: ForwardEntry): number =>
  entry.is_range ? (entry.range_end ?? 0) : entry.container_port;

/** Why a forward conflicts with the others or with Cooper's ports, or undefined if it does not. */
export function forwardConflict(
  entry: ForwardEntry,
  others: ForwardEntry[],
  own: { bridge_port: number; proxy_port: number },
): string | undefined {
  const [first, last] = [entry.container_port, lastPort(entry)];
  const taken = [own.bridge_port, own.proxy_port, PROXY_PORTS.proxy].find((used) => used >= first && used <= last);
  if (taken) return `port ${taken} is in use by Cooper's ${taken === own.bridge_port ? 'bridge' : 'proxy'}`;
  const overlap = others.find((other) => other.container_port <= last && lastPort(other) >= first);
  if (overlap)
    return `overlaps the forward of port ${overlap.container_port}${overlap.is_range ? `-${lastPort(overlap)}` : ''}`;
  const count = [entry, ...others].reduce((sum, one) => sum + lastPort(one) - one.container_port + 1, 0);
  return count > MAX_FORWARDED_PORTS ? `makes more than ${MAX_FORWARDED_PORTS} forwarded ports` : undefined;
}

export const settableName = variableName.superRefine((name, context) => {
  const message = whyProtected(name);
  if (message) context.addIssue({ code: 'custom', message });
});

export const variableEntry = z.looseObject({ name: settableName, value: variableValue }, OBJECT);
export type VariableEntry = z.infer<typeof variableEntry>;

const RESERVED_ROUTE = /^\/(health$|routes$|(clipboard|cooper)(\/|$))/;

export const routeEntry = z.looseObject(
  {
    api_path: text
      .transform((path) => `/${path.replace(/^\/|\/$/g, '')}`)
      .refine(
        (path) => /^(\/[\w-][\w.-]*)+$/.test(path),
        'must be a path such as /deploy, of letters, digits and dashes',
      )
      .refine((path) => !RESERVED_ROUTE.test(path), 'is reserved by the bridge. Choose another path'),
    script_path: text,
  },
  OBJECT,
);
export type RouteEntry = z.infer<typeof routeEntry>;

const method = text
  .transform((name) => name.toUpperCase())
  .refine((name) => /^[A-Z][A-Z-]*$/.test(name), 'must be one method, such as GET');

const refGlob = text
  .refine(
    (glob) => /^[^\p{Cc}\s,!~^:?[\\{]{1,255}$/u.test(glob),
    'must be one branch or ref, such as main, fix/* or refs/tags/v*',
  )
  .refine(
    (glob) => !/^(\/|heads\/|tags\/|origin\/|ref\/|refs\/(head|tag)\/)|\/$/.test(glob),
    'must be a branch, such as fix/*, or start with refs/heads/ or refs/tags/',
  );

/** Strict, since a misspelt key would make an `allow` wider than was meant. */
export const ruleEntry = z
  .strictObject(
    {
      action: choice('allow', 'deny', 'ask'),
      host: hostPattern,
      port: oneOrMore(port).optional(),
      methods: oneOrMore(method).optional(),
      path: text
        .refine((path) => /^(\/|\*\*)/.test(path), 'must start with / or **')
        .refine((path) => !/[?#]/.test(path), 'cannot hold ? or #: rules see the path without its query')
        .refine((path) => !/\/\.\.?(\/|$)|\/\//.test(path), 'can never match: paths are normalised before matching')
        .refine((path) => path.length <= 1024, 'is over the limit of 1024 characters')
        .optional(),
      tools: oneOrMore(toolName).optional(),
      workspace: text.refine((path) => /^[/~]/.test(path), 'must be an absolute path').optional(),
      mcp_tools: oneOrMore(text).optional(),
      git_refs: oneOrMore(refGlob).optional(),
      graphql: choice('query', 'mutation').optional(),
      inspect: boolean.optional(),
      comment: z.string().optional(),
    },
    OBJECT,
  )
  .refine(
    (rule) => rule.inspect !== false || !(rule.methods ?? rule.path ?? rule.mcp_tools ?? rule.git_refs ?? rule.graphql),
    {
      path: ['inspect'],
      error:
        'cannot be false together with methods, path, mcp_tools, git_refs or graphql, which need the traffic decrypted',
    },
  )
  .refine((rule) => [rule.mcp_tools, rule.git_refs, rule.graphql].filter(Boolean).length <= 1, {
    error: 'can have only one of mcp_tools, git_refs and graphql. Write a rule for each',
  });
export type RuleEntry = z.infer<typeof ruleEntry>;

export const secretEntry = z
  .strictObject(
    {
      env: variableName,
      hosts: oneOrMore(hostPattern),
      from_command: text.optional(),
      lifetime_secs: integer(1, 31_536_000).optional(),
      comment: z.string().optional(),
    },
    OBJECT,
  )
  .refine((secret) => secret.lifetime_secs === undefined || secret.from_command, {
    path: ['lifetime_secs'],
    error: 'needs a from_command, which gives the next value',
  });
export type SecretEntry = z.infer<typeof secretEntry>;
