/** What a barrel's record keeps of its providers, so that an adopted barrel has the same rules and ports. No key. */
import * as z from 'zod';
import type { Rule } from '../protocol/rule.ts';

const MAX_ROUTES = 500;

export const providerRecordSchema = z.object({
  /** Requests that the barrel may make. The host `localhost` is the host's own loopback. */
  routes: z.array(z.object({ host: z.string(), port: z.number(), path: z.string(), methods: z.array(z.string()) })),
  /** By `originKey`: a gateway that gets the agent's login, and the host that it stands for. */
  loginGateways: z.record(z.string(), z.string()).optional(),
  /** Settings to add to the agent's generated files, by file. */
  files: z.record(z.string(), z.record(z.string(), z.unknown())),
  /** The arguments that made the latest agent's choice, by which its keys are found again after a crash. */
  args: z.array(z.string()).optional(),
});
export type ProviderRecord = z.infer<typeof providerRecordSchema>;

/** Routes add up while a barrel runs, since another terminal's agent may still use its own provider. */
export function addRoutes(
  earlier: ProviderRecord['routes'],
  added: ProviderRecord['routes'],
): ProviderRecord['routes'] {
  const distinct = new Map([...earlier, ...added].map((route) => [JSON.stringify(route), route]));
  return [...distinct.values()].slice(-MAX_ROUTES);
}

export const providerRules = (
  barrel: { name: string; tool: string; workspace: string },
  record: ProviderRecord | undefined,
): Rule[] =>
  (record?.routes ?? []).map(({ port, ...route }, index) => ({
    ...route,
    ...{ action: 'allow', ports: [port], kind: 'default', id: `${barrel.name} provider ${index + 1}` },
    ...{ barrel: barrel.name, tools: [barrel.tool], workspace: barrel.workspace },
  }));

/** The ports of the host's loopback on which the barrel has a model. */
export const modelPorts = (record: ProviderRecord | undefined): number[] => [
  ...new Set(record?.routes.flatMap(({ host, port }) => (host === 'localhost' ? port : []))),
];
