/** `*` stays in a segment, `**` crosses them. Time is at most pattern length times text length, whatever the text. */
export function compileGlob(glob: string): (text: string) => boolean {
  const prefix = literalPrefix(glob);
  if (prefix === glob) return (text) => text === glob;
  // `/a/**` covers `/a` itself, and `/a/**/b` covers `/a/b`.
  const whole = glob.endsWith('/**') ? compileGlob(glob.slice(0, -3)) : undefined;
  if (whole && prefix.length === glob.length - 2) return (text) => text.startsWith(prefix) || whole(text);
  const tokens = glob.match(/\*{2,}|[^]/g)!.map((token) => token.slice(0, 2));
  return (text) => run(tokens, text) || whole?.(text) === true;
}

export const literalPrefix = (glob: string): string => glob.split('*', 1)[0]!;

function run(tokens: string[], text: string): boolean {
  let states = new Set<number>();
  enter(tokens, states, 0);
  for (let at = 0; at < text.length && states.size > 0; at++) {
    const character = text[at];
    const next = new Set<number>();
    for (const state of states) {
      const token = tokens[state];
      if (token === '**' || (token === '*' && character !== '/')) next.add(state).add(state + 1);
      else if (token === character) enter(tokens, next, state + 1);
    }
    states = next;
  }
  return states.has(tokens.length);
}

function enter(tokens: string[], states: Set<number>, state: number): void {
  states.add(state);
  const token = tokens[state];
  if (token === '*' || token === '**') enter(tokens, states, state + 1);
  const startsSegment = state === 0 || tokens[state - 1] === '/';
  if (token === '**' && startsSegment && tokens[state + 1] === '/') enter(tokens, states, state + 2);
}
