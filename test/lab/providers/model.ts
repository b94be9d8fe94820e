import { randomBytes } from 'node:crypto';

export const newId = (prefix) => `${prefix}${randomBytes(12).toString('hex')}`;

/** The one "model" behind every provider: it answers a known prompt with shell commands, and then with a text. */
export class Model {
  #turns = [];

  /**
   * Scripts the answer to any prompt that contains `prompt`. The turn that it returns fills up as the agent works:
   * `requests` are the agent's calls, `outputs` what each command printed, and `finished` says that `reply` was sent.
   */
  script(prompt, commands = [], reply = 'The scripted turn is over.') {
    const turn = { prompt, commands, reply, requests: [], outputs: [], finished: false };
    this.#turns.unshift(turn);
    return turn;
  }

  /**
   * `history` is the conversation in order, as `{prompt}` and `{output}` entries. Gives `{command}` or `{text}`.
   * A request that offers no shell is a side request, for a title or a summary.
   */
  answer(request, history, hasShell) {
    const turnOf = ({ prompt }) => this.#turns.find((turn) => prompt?.includes(turn.prompt));
    const start = history.findLastIndex(turnOf);
    if (start < 0 || !hasShell) return { text: 'Nothing is scripted for this.' };
    const turn = turnOf(history[start]);
    turn.requests.push(request);
    turn.outputs = history.slice(start).flatMap(({ output }) => output ?? []);
    const command = turn.commands[turn.outputs.length];
    turn.finished = command === undefined;
    return turn.finished ? { text: turn.reply } : { command };
  }
}

/** The text of a content field, which every API allows to be a string or a list of parts. */
export const textOf = (content) =>
  typeof content === 'string' ? content : (content ?? []).map((part) => part.text ?? '').join('\n');
