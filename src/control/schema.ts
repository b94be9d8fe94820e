/** The supervisor's API: every request that a panel or a command can make, and what each gets back. */
import * as z from 'zod';
import type { Config } from '../config/schema.ts';
import type { Explanation } from '../policy/explain.ts';
import type { Grant } from '../protocol/rule.ts';
import type { Start } from '../protocol/session.ts';
import type { HelperAddress } from '../runtime/runtime.ts';
import type { BarrelView } from '../store/barrels.ts';
import type { TaskLosses } from '../store/commands.ts';
import type { Pending } from '../store/requests.ts';
import { agentRequests, type AgentResults } from './requests/agents.ts';
import { usageRequests, type UsageResults } from './requests/usage.ts';
import { checkpointRequests, type CheckpointResults } from './requests/checkpoints.ts';
import { remoteRequests, type RemoteResults } from './requests/remote.ts';
import { barrelId, env, request } from './requests/request.ts';
import type { StatePatch } from './state-patch.ts';

const task = z.object({ workspace: z.string(), name: z.string() });
const settings = z.record(z.string(), z.unknown());
/** The barrels of a folder, perhaps narrowed. */
const where = barrelId.partial({ tool: true });
export type Where = z.infer<typeof where>;

export const requestSchema = z.discriminatedUnion('type', [
  request('status', {}),
  /** Sends the whole state, and then its changes, until the connection closes. */
  request('subscribe', {}),
  /** What this client is looking at. It replaces the last, and lapses unless it is repeated. */
  request('watch', { requests: z.array(z.string()), usage: z.boolean(), forwards: z.boolean() }),
  request('down', {}),
  /** A supervisor that was started on demand no longer ends by itself. */
  request('keep-running', {}),
  /** Returns once all that the proxy has decided so far is in the audit log. */
  request('flush', {}),
  request('dismiss-alert', { id: z.number() }),
  /** The settings on disk now. */
  request('read-config', {}),
  /** Gives `keys` their values in `after`, or removes them. Fails with CONFLICT unless they are as in `before`. */
  request('change-config', { keys: z.array(z.string()), before: settings, after: settings }),

  request('pending', {}),
  /** Fails with NOT_WAITING if the request has been decided. */
  request('decide', { id: z.string(), allow: z.boolean(), forMs: z.number().optional(), mine: z.boolean().optional() }),
  /** Allows those that still wait, and gives their number. */
  request('allow-all', { ids: z.array(z.string()) }),
  request('revoke', { id: z.string() }),
  request('lock', { locked: z.boolean() }),
  request('why', {
    method: z.string(),
    url: z.string(),
    where,
    /** The profile that the user names, and the one that the project file does. */
    profile: z.string().optional(),
    projectProfile: z.string().optional(),
    mcpTool: z.string().optional(),
    gitRef: z.string().optional(),
    graphql: z.enum(['query', 'mutation']).optional(),
  }),
  request('restart-proxy', {}),

  /** Stages a file, or an image in base64. With neither, it clears what is staged. */
  request('clip', { file: z.string().optional(), image: z.string().optional() }),
  /** Lasts as long as the connection, unless `keep` is set. `where` may be a barrel's name. */
  request('expose', { where: where.or(z.string()), port: z.number(), hostPort: z.number(), keep: z.boolean() }),
  request('unexpose', { hostPort: z.number() }),

  /** After this, `attach` or `rejoin`, the connection stands for a command that runs in the barrel. */
  request('open', {
    place: barrelId,
    env,
    /** Absent for a shell or another command. */
    agentArgs: z.array(z.string()).optional(),
    /** The name of the login. */
    account: z.string().optional(),
    profile: z.string().optional(),
    /** Whether to ask about the registries that the folder's lock files call for. */
    offersPresets: z.boolean().optional(),
    /** The command is Cooper's own, such as a snapshot's, and speaks to no model provider. */
    maintenance: z.boolean().optional(),
    /** The user's replies to prompts so far. Absent without a terminal, where each prompt has its default. */
    asked: z
      .object({
        enable: z.boolean(),
        trust: z.boolean(),
        login: z.boolean(),
        versions: z.boolean(),
        presets: z.boolean(),
      })
      .partial()
      .optional(),
  }),
  request('attach', { where, env }),
  request('rejoin', { barrel: z.string(), env }),
  request('finish', {}),
  /** Returns once there is something else to tell this barrel's terminal than the version that it has `seen`. */
  request('notices', { barrel: z.string(), seen: z.string().optional() }),
  request('stop-barrel', { name: z.string() }),
  request('restart-barrel', { name: z.string() }),
  request('reset', { where, history: z.boolean().optional() }),
  request('logout', { tool: z.string(), account: z.string().optional() }),
  request('keep-key', { barrel: z.string(), key: z.string().max(4096), isLogin: z.boolean() }),
  request('test-request', {}),

  request('task-refresh', {}),
  request('task-diff', { task, only: z.string().optional() }),
  request('task-apply', { task, branch: z.boolean(), only: z.string().optional() }),
  request('task-losses', { task }),
  /** With `expect`, a token of `task-losses`, it refuses to drop work that was not counted then. */
  request('task-remove', { task, force: z.boolean(), expect: z.string().optional() }),

  ...agentRequests,
  ...usageRequests,
  ...checkpointRequests,
  ...remoteRequests,
]);
export type ControlRequest = z.infer<typeof requestSchema>;
export type RequestType = ControlRequest['type'];
export type RequestOf<T extends RequestType> = Extract<ControlRequest, { type: T }>;

export interface Status {
  ready: boolean;
  pid: number;
  runtime: string | null;
  why: string | null;
  limits: string | null;
  locked: boolean;
  pending: number;
  barrels: BarrelView[];
  grants: Grant[];
  warnings: string[];
  /** Since the supervisor started. */
  decisions: { allowed: number; denied: number };
}

/** How to run a command in a barrel. */
export interface Opened {
  barrel: string;
  helperAddress: HelperAddress;
  /** Node.js in the barrel. */
  node: string;
  start: Start;
  /** The folders in its home that are mounted from elsewhere. */
  shared: string[];
  clipboardWrite: boolean;
  /** The character that, with Ctrl, opens Monitor. */
  monitorKey: string;
}

export interface Notices {
  version: string;
  /** `host` and `at` are the newest request's. */
  held?: { count: number; host: string; at: number };
  /** Those of other barrels. */
  agents: { name: string; activity: 'done' | 'waiting'; at: number }[];
  /** The time of the newest alert. */
  alertAt?: number;
  /** The user wants no bell and no notification. */
  isQuiet?: boolean;
}

export type Prompt =
  | { question: 'enable'; title: string }
  | { question: 'trust' }
  | { question: 'versions'; versions: string[] }
  | { question: 'presets'; files: string[]; hosts: string[] }
  | { question: 'login'; title: string; files: string[] };

interface Results extends AgentResults, UsageResults, CheckpointResults, RemoteResults {
  status: Status;
  'read-config': Config;
  pending: Pending[];
  decide: string;
  'allow-all': number;
  why: Explanation;
  clip: string;
  expose: { barrel: string };
  open: Opened | Prompt;
  attach: Opened;
  /** What was reported of the barrel while the command ran. */
  finish: string[];
  notices: Notices;
  reset: string[];
  logout: string;
  /** The key's placeholder, or the key itself if it is not for the barrel's agent. */
  'keep-key': string;
  'test-request': string;
  /** The patch is in base64. The notes name the work that it does not hold. */
  'task-diff': { patch: string; notes: string[] };
  'task-apply': string;
  'task-losses': TaskLosses;
}

export type ResultOf<T extends RequestType> = T extends keyof Results ? Results[T] : void;

/** What a request may send before its result. */
export interface UpdateValues {
  /** Replaces the one before it. */
  progress: string;
  /** Stays on screen. */
  note: string;
  /** The barrel that the result will name, unless it proves to be out of date. */
  likely: HelperAddress;
  state: StatePatch;
}

export type Updates = { [K in keyof UpdateValues]?: (value: UpdateValues[K]) => void };
