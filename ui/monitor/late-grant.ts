import { grantProblem } from '../../src/store/requests.ts';
import { describeStep } from '../../src/text/budget.ts';
import { asSelected } from '../components/visible.ts';
import type { Binding } from '../keymap.ts';
import { useCommands, useCooper } from '../state.ts';
import { useTerminal } from '../terminal/context.ts';
import { count } from '../text/format.ts';

/** The key that lets a missed request's retry pass, if that request is still listed. `rowId` is its row's. */
export function useLateGrant(id: string | undefined, rowId = id): Binding | undefined {
  const commands = useCommands();
  const { visibility, messages } = useTerminal();
  const request = useCooper(({ missed }) => missed.find((one) => one.id === id));
  const minutes = useCooper(({ config }) => config.grant_minutes);
  if (!request || rowId === undefined) return undefined;
  const { method, host, budget } = request;
  const named = host.length > 32 ? `…${host.slice(-31)}` : host;
  const what = budget?.isOnlyReason ? describeStep(budget) : `${method} ${named} for ${count(minutes, 'minute')}`;
  const problem = grantProblem(request);
  return {
    keys: ['g'],
    hint: problem ? undefined : 'grant its retry',
    help: `Allow this barrel ${what}`,
    async run({ at }) {
      if (problem) return messages.say(problem, 'warn');
      if (!visibility.wasVisible(asSelected(rowId), at))
        return messages.say('Not granted: that key came before the request showed.', 'warn');
      if (await commands.grant(request.id)) messages.confirm(`Granted ${what}. It must be sent again.`);
      else messages.say('Not granted: that request is no longer listed as missed.', 'warn');
    },
  };
}
