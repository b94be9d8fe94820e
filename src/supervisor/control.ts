/** What `cooper up` does for each request on the control socket. */
import { knownBarrels } from '../barrels/record.ts';
import { nameOf, REVIEW_TOOL, type BarrelId } from '../barrels/identity.ts';
import { loadProject } from '../config/project/project.ts';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { findAgent } from '../agents/agents.ts';
import { claimCredential } from './commands.ts';
import type { ControlRequest, RequestOf, Results, Status, Where } from '../control/schema.ts';
import type { Client, Handler } from '../control/server.ts';
import { explain } from '../policy/explain.ts';
import type { Barrel } from './fleet/fleet.ts';
import { nextQuestion } from './fleet/prompts.ts';
import { planSession } from './fleet/session-plan.ts';
import type { Stack } from './stack.ts';
import type { Supervisor } from './supervisor.ts';
import { discardBarrel } from './fleet/task-barrels.ts';

type Handlers = {
  [T in Exclude<ControlRequest['type'], 'status' | 'down' | 'flush'>]: (
    stack: Stack,
    request: RequestOf<T>,
    client: Client,
  ) => Promise<Results[T] | void> | Results[T] | void;
};

const visits = new WeakMap<Client, { barrel: Barrel; reported: string[] }>();

function visit(client: Client, barrel: Barrel, reported: string[] = []): void {
  barrel.visits.add(reported);
  visits.set(client, { barrel, reported });
}

const matches = (where: Where, place: BarrelId): boolean =>
  place.tool !== REVIEW_TOOL && (where.tool ?? place.tool) === place.tool && (where.task ?? place.task) === place.task;

/** The running barrels of a folder, or of the nearest one above it that has any. The newest comes first. */
function barrelsIn({ fleet }: Stack, where: Where): Barrel[] {
  const above = fleet
    .all()
    .filter(({ running }) => isInside(where.workspace, running.workspace) && matches(where, running));
  const nearest = Math.max(...above.map(({ running }) => running.workspace.length));
  const found = above.filter(({ running }) => running.workspace.length === nearest).reverse();
  if (found.length === 0)
    throw new UserError(`No such barrel is running for ${where.workspace}. Start one there with \`cooper cli\`.`);
  return found;
}

async function takeKeys({ keys, store, opener }: Stack, barrel: Barrel, env: Record<string, string>): Promise<void> {
  await opener.addSecrets(barrel, await keys.secretsFor(store.getState().config, findAgent(barrel.running.tool), env));
}

const HANDLERS: Handlers = {
  pending: ({ store }) => store.getState().pending,

  decide(stack, { id, allow, forMs, mine }) {
    const request = stack.traffic.requests.find(id);
    if (!request)
      throw new UserError(
        `No request ${id} is waiting: it was decided, or it timed out. \`cooper pending\` lists those that are.`,
      );
    if (mine) claimCredential(stack, request, 'cli');
    const count = stack.traffic.decide(id, { allow, forMs, by: 'cli' });
    return `${allow ? 'Allowed' : 'Denied'} ${request.method} ${request.url}${count > 1 ? `, and ${count - 1} more` : ''}`;
  },

  revoke({ traffic }, { id }) {
    if (!traffic.grants.revoke(id, 'cli'))
      throw new UserError(`There is no grant ${id}. \`cooper status\` lists them.`);
  },

  lock: (stack, { locked }) => stack.setLocked(locked, 'cli'),

  why(stack, { where, ...request }) {
    const place = { ...where, tool: where.tool ?? 'shell' };
    stack.useProject(place.workspace, loadProject(stack.installation, place.workspace).project);
    return explain(
      { ...stack.store.getState(), barrel: { ...place, name: stack.fleet.at(place)?.running.name ?? '' } },
      request,
    );
  },

  async clip({ clipboard, store }, { file }) {
    if (!file) return (clipboard.clear(), 'Cleared the staged image.');
    await clipboard.stageFile(file);
    const { clipboard: staged, config } = store.getState();
    return `Staged a ${staged?.width}x${staged?.height} image for ${config.clipboard_ttl_secs} s. Paste it in the agent.`;
  },

  async expose(stack, { where, port, hostPort, keep }, client) {
    const found = barrelsIn(stack, where);
    const { name } = (found.find((barrel) => barrel.visits.size > 0) ?? found[0]!).running;
    const close = await stack.exposures.open(name, port, hostPort, 'cli', () => client.close());
    if (!keep) void client.closed.then(close);
    return { barrel: name };
  },

  async open(stack, request, client) {
    const question = await nextQuestion(stack, request, client);
    if (question) return question;
    const running = stack.fleet.at(request.place)?.running;
    if (running) client.likely(running.helperAddress);
    const reported: string[] = [];
    void client.closed.then(() => stack.fleet.all().forEach((barrel) => barrel.visits.delete(reported)));
    const barrel = await stack.opener.ensure(request.place, request.env, reported, client);
    visit(client, barrel, reported);
    if (barrel.running.task !== undefined) stack.store.getState().listTasks(stack.tasks.list());
    return planSession(stack, barrel, request.env, request.agentArgs);
  },

  async attach(stack, { where, env }, client) {
    const { barrels } = stack.store.getState();
    const detached = ({ running }: Barrel): boolean =>
      barrels.some(({ name, sessions }) => name === running.name && sessions.some(({ attached }) => !attached));
    const found = barrelsIn(stack, where);
    const waiting = found.filter(detached);
    if (waiting.length > 1) {
      const choices = waiting.map(
        ({ running }) => `\`cooper attach ${running.tool}${running.task ? ` --task ${running.task}` : ''}\``,
      );
      if (new Set(choices).size > 1 && !(where.tool && waiting.some(({ running }) => running.task === where.task))) {
        throw new UserError(`Several agents are detached here. Choose one: ${choices.join(', ')}.`);
      }
    }
    const barrel = waiting.find(({ running }) => running.task === where.task) ?? waiting[0] ?? found[0]!;
    visit(client, barrel);
    await takeKeys(stack, barrel, env);
    return planSession(stack, barrel, env);
  },

  async rejoin(stack, { barrel: name, env }, client) {
    const barrel = stack.fleet.named(name);
    if (!barrel) return;
    visit(client, barrel);
    await takeKeys(stack, barrel, env);
  },

  async finish(_stack, _request, client) {
    const { barrel, reported = [] } = visits.get(client) ?? {};
    await barrel?.guard.check();
    barrel?.visits.delete(reported);
    return reported;
  },

  async reset(stack, { where }) {
    const places = knownBarrels(stack.installation).filter(
      (place) => place.workspace === where.workspace && matches(where, place) && place.task === where.task,
    );
    for (const place of places) await discardBarrel(stack, place);
    return places.map(nameOf);
  },

  'task-diff': async ({ tasks }, { task }) => (await tasks.diff(task)).toString('base64'),
  'task-apply': ({ tasks }, { task, branch }) => tasks.apply(task, { branch }),
  async 'task-remove'({ tasks, store }, { task, force }) {
    await tasks.remove(task, { force });
    store.getState().listTasks(tasks.list());
  },
};

function statusOf({ store, stack }: Supervisor): Status {
  const { phase, proxy, runtime, locked, pending, barrels, grants, warnings } = store.getState();
  return {
    ready: phase === 'ready' && proxy === 'running',
    pid: process.pid,
    runtime: runtime?.name ?? null,
    why: runtime?.why ?? null,
    limits: runtime?.limits ?? null,
    locked,
    pending: pending.length,
    barrels,
    grants,
    warnings: Object.values(warnings),
    decisions: stack?.traffic.decisions ?? { allowed: 0, denied: 0 },
  };
}

export function controlHandler(supervisor: Supervisor): Handler {
  return async (request, client) => {
    if (request.type === 'down') return supervisor.quit();
    if (request.type === 'flush') return supervisor.stack?.link.push({});
    // So that a script can edit the file and rely on it at once.
    supervisor.stack?.settings.refresh();
    await supervisor.stack?.applied;
    if (request.type === 'status') return statusOf(supervisor);
    const stack = await supervisor.ready(client.progress);
    try {
      return await (HANDLERS[request.type] as (stack: Stack, request: ControlRequest, client: Client) => unknown)(
        stack,
        request,
        client,
      );
    } finally {
      const current = visits.get(client);
      if (current) void client.closed.then(() => current.barrel.visits.delete(current.reported));
    }
  };
}
