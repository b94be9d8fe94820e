/** Types a follow-up into an agent that runs. */
import { UserError } from '../../errors.ts';
import type { FollowUp, SubmitOutcome } from '../../protocol/helper.ts';
import { isRunning, mainSession, type AgentView } from '../../store/agents.ts';
import { pasteOf } from '../../text/paste.ts';
import type { HelperChannels } from '../link/helper-channels.ts';
import { earlierRelease, noReply } from './screens.ts';

const REFUSALS: Record<Exclude<SubmitOutcome, 'sent'>, string> = {
  ended: 'has no agent running. Start one there first.',
  stopped: 'has an agent that was suspended with Ctrl-Z. Continue it with `fg`, or attach to it.',
  'no-input': 'has an agent that takes no input now: it is starting, or was given a one-off prompt.',
  ignored: 'did not show the text, so Enter was not pressed. It may be showing a menu. Attach to it, and choose there.',
};

export async function sendFollowUp(
  helpers: Pick<HelperChannels, 'submit'>,
  { name, barrel }: AgentView,
  { text, dismiss }: FollowUp,
): Promise<void> {
  const pasted = pasteOf(text);
  const refuse = (outcome: keyof typeof REFUSALS): UserError => new UserError(`${name} ${REFUSALS[outcome]}`);
  const agents = barrel?.sessions.filter((session) => session.label === barrel.tool && isRunning(session)) ?? [];
  if (!barrel || agents.length === 0) throw refuse('ended');
  // The one whose screen the user has been shown.
  const session = mainSession(barrel);
  if (!session || !agents.includes(session)) throw refuse('no-input');
  if (session.screen === undefined) throw new UserError(earlierRelease(name));
  const reply = await helpers.submit(name, session.id, { text: pasted, dismiss });
  if (!reply) throw new UserError(`${noReply(name)} Look at its screen before you send the message again.`);
  if (reply.outcome !== 'sent') throw refuse(reply.outcome);
}
