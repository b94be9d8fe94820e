/** An agent's screen, as text that is safe to show. */
import { isRunning, mainSession, type AgentScreen, type AgentView } from '../../store/agents.ts';
import { printable } from '../../text/printable.ts';
import type { HelperChannels } from '../link/helper-channels.ts';

export const earlierRelease = (name: string): string =>
  `${name} was started by an earlier release of Cooper, which has no previews or follow-ups. Attach to it, or restart it.`;

export const noReply = (name: string): string => `${name} does not reply. It may be overloaded, or the proxy down.`;

/** These only choose how a symbol is drawn, and agents' screens are full of them. */
const PRESENTATION_SELECTORS = /\ufe0e|\ufe0f/g;

export async function readScreen(
  helpers: Pick<HelperChannels, 'readScreen'>,
  { name, barrel }: AgentView,
): Promise<AgentScreen> {
  const none = (note: string): AgentScreen => ({ lines: [], note });
  if (!barrel) return none('This task has no barrel running.');
  const session = mainSession(barrel);
  if (!session && barrel.sessions.some(isRunning))
    return none('It runs with no terminal, so its output goes only to the command that started it.');
  if (!session) return none('Nothing runs in this barrel.');
  if (session.screen === undefined) return none(earlierRelease(name));
  const reply = await helpers.readScreen(name, session.id);
  if (!reply?.lines) return none(reply ? 'It has ended.' : noReply(name));
  const lines = reply.lines.map((line) => printable(line.replace(PRESENTATION_SELECTORS, '')).trimEnd());
  return { lines: lines.slice(0, lines.findLastIndex(Boolean) + 1) };
}
