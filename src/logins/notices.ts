/** What the user is told before an agent starts, where a real token is in its barrel, or can come to be. */
import type { Agent } from '../agents/agent.ts';
import type { Member } from '../agents/logins/login.ts';

const MAX_NAMED = 5;

/** A mount over the login file would come off as soon as the host's agent replaced that file. */
export const sharedStateNotice = ({ title, login }: Agent): string =>
  `agent_state is "shared", so this barrel can read the real tokens of ${title}'s login, in ~/${login.files[0]}. ` +
  'Set agent_state to "private" to keep them out.';

export function heldTokensNotice({ name, title }: Agent, members: Member[]): string[] {
  if (members.length === 0) return [];
  const places = members.map(({ file, at }) => `${at.length > 0 ? `"${at.at(-1)!.slice(0, 80)}" in ` : ''}~/${file}`);
  return [
    `This barrel can read a real credential of ${title}: ${[...new Set(places)].slice(0, MAX_NAMED).join(', ')}. ` +
      `To keep it out, log out in \`cooper ${name}\`, and set the key on the host, or in \`secrets\`.`,
  ];
}

/** For a start at which the agent may ask for a key. */
export function keyPromptNotice({ login }: Agent, args: string[], isSignedIn: boolean): string[] {
  const mayAsk = args.length === 0 ? !isSignedIn : args.includes('login') && login.hasOtherProviders;
  if (!login.keys || !mayAsk) return [];
  const titles = new Intl.ListFormat('en', { type: 'disjunction' }).format(login.keys.map(({ title }) => title));
  const others = login.hasOtherProviders ? "another provider's key or login" : 'any other key';
  return [
    `A pasted key of ${titles} stays outside the barrel. One that you type enters it, as does ${others}: ` +
      'set those on the host instead.',
  ];
}
