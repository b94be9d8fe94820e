/** What other commands ask of `cooper up` over the control socket, and what they get. */
import * as z from 'zod';
import type { Grant } from '../protocol/rule.ts';
import type { Start } from '../protocol/session.ts';
import type { HelperAddress } from '../runtime/runtime.ts';
import type { BarrelView } from '../store/barrels.ts';
import type { Pending } from '../store/requests.ts';

const env = z.record(z.string(), z.string());
const place = z.object({ workspace: z.string(), tool: z.string(), task: z.string().optional() });
const task = z.object({ workspace: z.string(), name: z.string() });
/** The barrels of a folder, perhaps narrowed. */
const where = z.object({ workspace: z.string(), tool: z.string().optional(), task: z.string().optional() });
export type Where = z.infer<typeof where>;

const message = <T extends string, S extends z.ZodRawShape>(
  type: T,
  shape: S,
): z.ZodObject<{ type: z.ZodLiteral<T> } & S> => z.object({ type: z.literal(type), ...shape });

export const requestSchema = z.discriminatedUnion('type', [
  message('status', {}),
  message('pending', {}),
  message('decide', { id: z.string(), allow: z.boolean(), forMs: z.number().optional(), mine: z.boolean().optional() }),
  message('revoke', { id: z.string() }),
  message('lock', { locked: z.boolean() }),
  message('why', { method: z.string(), url: z.string(), where, mcpTool: z.string().optional() }),
  message('down', {}),
  message('flush', {}),
  message('clip', { file: z.string().optional() }),
  /** Lasts as long as the connection, unless `keep` is set. */
  message('expose', { where, port: z.number(), hostPort: z.number(), keep: z.boolean() }),
  /** After this, `attach` or `rejoin`, the connection stands for a command that runs in the barrel. */
  message('open', {
    place,
    env,
    /** Absent for a shell or another command. */
    agentArgs: z.array(z.string()).optional(),
    /** The questions that the user has been asked. Without a terminal there are none. */
    asked: z.object({ enable: z.boolean(), trust: z.boolean(), login: z.boolean() }).partial().optional(),
  }),
  message('attach', { where, env }),
  message('rejoin', { barrel: z.string(), env }),
  message('finish', {}),
  message('reset', { where }),
  message('task-diff', { task }),
  message('task-apply', { task, branch: z.boolean() }),
  message('task-remove', { task, force: z.boolean() }),
]);
export type ControlRequest = z.infer<typeof requestSchema>;
export type RequestOf<T extends ControlRequest['type']> = Extract<ControlRequest, { type: T }>;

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
  /** Since `up` started. */
  decisions: { allowed: number; denied: number };
}

export interface Opened {
  barrel: string;
  helperAddress: HelperAddress;
  /** Node.js in the barrel. */
  node: string;
  start: Start;
  /** The folders in its home that are mounted from elsewhere. */
  shared: string[];
  clipboardWrite: boolean;
}

export type Prompt =
  { question: 'enable'; title: string } | { question: 'trust' } | { question: 'login'; title: string; files: string[] };

export interface Results {
  status: Status;
  pending: Pending[];
  decide: string;
  revoke: null;
  lock: null;
  why: Explanation;
  down: null;
  flush: null;
  clip: string;
  expose: { barrel: string };
  open: Opened | Prompt;
  attach: Opened;
  rejoin: null;
  /** What appeared in the workspace while the command ran. */
  finish: string[];
  reset: string[];
  /** In base64. */
  'task-diff': string;
  'task-apply': string;
  'task-remove': null;
}

export interface Explanation {
  action: 'allow' | 'deny' | 'ask';
  rule: string | null;
  text: string;
}

/** `progress` replaces the one before it, and a `note` stays. */
export type ControlReply =
  { progress: string } | { note: string } | { likely: HelperAddress } | { result: unknown } | { error: string };
