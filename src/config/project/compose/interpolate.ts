/** Compose's `$NAME`, `${NAME}`, `${NAME:-default}` and their like. */

const MAX_DEPTH = 20;

/** `onMissing` gives the value of a variable that is unset and has no default. */
export function interpolate(
  text: string,
  variables: Record<string, string | undefined>,
  onMissing: (name: string) => string,
  depth = 0,
): string {
  const start = /\$(?:(\$)|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)(\}|:?[-+?]))/g;
  let [result, done] = ['', 0];
  for (let found; (found = start.exec(text));) {
    const [, dollar, bare, name = bare ?? '', operator = '}'] = found;
    const end = operator === '}' ? start.lastIndex : closingBrace(text, start.lastIndex) + 1;
    if (end === 0 || depth > MAX_DEPTH) break;
    const word = (): string => interpolate(text.slice(start.lastIndex, end - 1), variables, onMissing, depth + 1);
    const stored = Object.hasOwn(variables, name) ? variables[name] : undefined;
    const value = operator.startsWith(':') ? stored || undefined : stored;
    result += text.slice(done, found.index);
    if (dollar) result += '$';
    else if (operator.endsWith('+')) result += value === undefined ? '' : word();
    else result += value ?? (operator.endsWith('-') ? word() : onMissing(name));
    done = start.lastIndex = end;
  }
  return result + text.slice(done);
}

function closingBrace(text: string, from: number): number {
  for (let [at, open] = [from, 1]; at < text.length; at++) {
    if (text[at] === '{') open++;
    else if (text[at] === '}' && --open === 0) return at;
  }
  return -1;
}

/** A command that Compose has as one string, split as a shell would, with nothing expanded. */
export function splitWords(command: string): string[] {
  const words = command.match(/(?:"(?:\\[^]|[^"\\])*"|'[^']*'|\\[^]|[^\s"'\\])+/g) ?? [];
  return words.map((word) =>
    word.replace(/"((?:\\[^]|[^"\\])*)"|'([^']*)'|\\([^])/g, (_, double?: string, single?: string, escaped?: string) =>
      double === undefined ? (single ?? escaped!) : double.replace(/\\(["\\$])/g, '$1'),
    ),
  );
}
