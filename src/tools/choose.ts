/** Resolves a mode (mirror, latest or pin) to an exact version. */
import type { ToolEntry } from '../config/entries.ts';
import type { Agent } from '../agents/agent.ts';
import { NoSuchVersion, Unreachable, type Architecture, type Language, type Lookup } from '../languages/language.ts';
import type { Choice } from './record.ts';
import { toolchainSchema } from '../languages/releases.ts';

/** A language or an agent, and its entry in the configuration. */
export interface VersionRequest {
  subject: Language | Agent;
  entry: ToolEntry;
}

export interface ResolveContext {
  architecture: Architecture;
  /** Ask the host and the upstreams again, even if a version is recorded. */
  refresh?: boolean;
  lookup: Lookup;
  hostVersion(name: string): Promise<string | undefined>;
  warn(text: string): void;
}

export const modeOf = (entry: ToolEntry): Choice['mode'] => (entry.mode === 'off' ? 'latest' : entry.mode);

/** Whether a recorded choice still satisfies an entry, as far as can be told without asking the host or the network. */
export function satisfies(choice: Choice, entry: ToolEntry): boolean {
  if (modeOf(entry) !== 'pin') return choice.mode === modeOf(entry);
  return choice.version === entry.pinned_version || (choice.mode === 'pin' && choice.asked === entry.pinned_version);
}

export async function choose(
  request: VersionRequest,
  recorded: Choice | undefined,
  context: ResolveContext,
): Promise<Choice> {
  const { subject, entry } = request;
  const mode = modeOf(entry);
  const fits = 'package' in subject || (recorded?.toolchain && recorded.architecture === context.architecture);
  const known = fits ? recorded : undefined;
  if (known && !context.refresh && satisfies(known, entry)) return known;
  const asked = await requestedVersion(request, known, context);
  try {
    return { mode, asked, ...(await resolveOrNearest(request, asked, context)) };
  } catch (error) {
    // Offline, the recorded version is kept, but never in place of another pinned version.
    if (!(error instanceof Unreachable) || !known || (mode === 'pin' && !satisfies(known, entry))) throw error;
    context.warn(`${error.message} Keeping ${subject.title} ${known.version}.`);
    return known;
  }
}

async function requestedVersion(
  { subject, entry }: VersionRequest,
  known: Choice | undefined,
  context: ResolveContext,
): Promise<string | undefined> {
  if (entry.mode === 'pin') return entry.pinned_version;
  if (entry.mode !== 'mirror') return undefined;
  const host = await context.hostVersion(subject.name);
  if (host) return host;
  const last = (known?.mode === 'mirror' && known.asked) || entry.host_version || undefined;
  context.warn(`${subject.title} mirrors this machine, where it was not found. Using ${last ?? 'the latest version'}.`);
  return last;
}

type Resolved = Omit<Choice, 'mode' | 'asked'>;

/** A host can have a version that nobody offers for download, such as a distribution's own Python. */
async function resolveOrNearest(
  request: VersionRequest,
  asked: string | undefined,
  context: ResolveContext,
): Promise<Resolved> {
  try {
    return await resolve(request, asked, context);
  } catch (error) {
    const line = asked && /^\d+\.\d+/.exec(asked)?.[0];
    if (!(error instanceof NoSuchVersion) || request.entry.mode !== 'mirror' || !line) throw error;
    const near = await resolve(request, line, context);
    context.warn(`There is no download of ${request.subject.title} ${asked}, this machine's. Using ${near.version}.`);
    return near;
  }
}

async function resolve(
  { subject }: VersionRequest,
  asked: string | undefined,
  { architecture, lookup }: ResolveContext,
): Promise<Resolved> {
  if ('package' in subject)
    return { version: asked && /^\d+\.\d+\.\d+/.test(asked) ? asked : await lookup.npmVersion(subject.package, asked) };
  const toolchain = toolchainSchema.safeParse(await subject.resolve(asked, architecture, lookup)).data;
  if (!toolchain)
    throw new Unreachable(`The list of ${subject.title} releases has a malformed entry. Try again later.`);
  return { version: toolchain.version, architecture, toolchain };
}
