/** From a wish (mirror, latest or pin) to an exact version. */
import type { ToolEntry } from '../config/entries.ts';
import type { Agent } from '../agents/agent.ts';
import { NoSuchVersion, Unreachable, type Architecture, type Language, type Lookup } from '../languages/language.ts';
import type { Choice } from './record.ts';
import { toolchainSchema } from '../languages/releases.ts';

/** A language or an agent, and its entry in the configuration. */
export interface Wish {
  subject: Language | Agent;
  entry: ToolEntry;
}

export interface Chooser {
  architecture: Architecture;
  /** Ask the host and the upstreams again, even if a version is recorded. */
  refresh?: boolean;
  lookup: Lookup;
  hostVersion(name: string): Promise<string | undefined>;
  warn(text: string): void;
}

export const modeOf = (entry: ToolEntry): Choice['mode'] => (entry.mode === 'off' ? 'latest' : entry.mode);

/** Whether a recorded choice still serves an entry, as far as can be told without asking the host or the network. */
export function serves(choice: Choice, entry: ToolEntry): boolean {
  if (modeOf(entry) !== 'pin') return choice.mode === modeOf(entry);
  return choice.version === entry.pinned_version || (choice.mode === 'pin' && choice.asked === entry.pinned_version);
}

export async function choose(wish: Wish, recorded: Choice | undefined, chooser: Chooser): Promise<Choice> {
  const { subject, entry } = wish;
  const mode = modeOf(entry);
  const fits = 'package' in subject || (recorded?.toolchain && recorded.architecture === chooser.architecture);
  const known = fits ? recorded : undefined;
  if (known && !chooser.refresh && serves(known, entry)) return known;
  const asked = await askedFor(wish, known, chooser);
  try {
    return { mode, asked, ...(await resolveNear(wish, asked, chooser)) };
  } catch (error) {
    // A pin is a promise, so no other version may stand in for it.
    if (!(error instanceof Unreachable) || !known || (mode === 'pin' && !serves(known, entry))) throw error;
    chooser.warn(`${error.message} Keeping ${subject.title} ${known.version}.`);
    return known;
  }
}

async function askedFor(
  { subject, entry }: Wish,
  known: Choice | undefined,
  chooser: Chooser,
): Promise<string | undefined> {
  if (entry.mode === 'pin') return entry.pinned_version;
  if (entry.mode !== 'mirror') return undefined;
  const host = await chooser.hostVersion(subject.name);
  if (host) return host;
  const last = (known?.mode === 'mirror' && known.asked) || entry.host_version || undefined;
  chooser.warn(`${subject.title} mirrors this machine, where it was not found. Using ${last ?? 'the latest version'}.`);
  return last;
}

type Resolved = Omit<Choice, 'mode' | 'asked'>;

/** A host can have a version that nobody offers for download, such as a distribution's own Python. */
async function resolveNear(wish: Wish, asked: string | undefined, chooser: Chooser): Promise<Resolved> {
  try {
    return await resolve(wish, asked, chooser);
  } catch (error) {
    const line = asked && /^\d+\.\d+/.exec(asked)?.[0];
    if (!(error instanceof NoSuchVersion) || wish.entry.mode !== 'mirror' || !line) throw error;
    const near = await resolve(wish, line, chooser);
    chooser.warn(`There is no download of ${wish.subject.title} ${asked}, this machine's. Using ${near.version}.`);
    return near;
  }
}

async function resolve(
  { subject }: Wish,
  asked: string | undefined,
  { architecture, lookup }: Chooser,
): Promise<Resolved> {
  if ('package' in subject)
    return { version: asked && /^\d+\.\d+\.\d+/.test(asked) ? asked : await lookup.npmVersion(subject.package, asked) };
  const toolchain = toolchainSchema.safeParse(await subject.resolve(asked, architecture, lookup)).data;
  if (!toolchain)
    throw new Unreachable(`The list of ${subject.title} releases has a malformed entry. Try again later.`);
  return { version: toolchain.version, architecture, toolchain };
}
