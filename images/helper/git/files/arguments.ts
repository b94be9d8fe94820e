/** Reads a git command's arguments loosely: a value may be mistaken for an option, but no option is missed. */

const beforePaths = (args: string[]): string[] => (args.includes('--') ? args.slice(0, args.indexOf('--')) : args);

/** `letters` may be bundled, as in `-fdx`, and `names` abbreviated. */
export function hasOption(args: string[], letters: string, ...names: string[]): boolean {
  return beforePaths(args).some((word) => {
    if (word.startsWith('--')) return names.some((name) => `--${name}`.startsWith(word.split('=')[0]!));
    return word.startsWith('-') && [...letters].some((letter) => word.includes(letter));
  });
}

/** The words that are not options. */
export function operandsOf(args: string[]): string[] {
  const options = beforePaths(args);
  return [...options.filter((word) => word === '-' || !word.startsWith('-')), ...args.slice(options.length + 1)];
}

/** Every word, or part of one, that could name a commit. */
export function revisionsIn(args: string[]): string[] {
  const words = beforePaths(args).flatMap((word) => {
    if (word === '-') return '@{-1}';
    if (word.startsWith('--')) return word.includes('=') ? word.slice(word.indexOf('=') + 1) : [];
    // As in `restore -sHEAD~`.
    return word.startsWith('-') ? (/s(.+)/.exec(word)?.[1] ?? []) : word;
  });
  const ends = words.flatMap((word) => word.replace(/^\^|\^[!@]$|\^-\d*$/g, '').split(/\.{2,3}/));
  return ends.filter((word) => word && !word.includes('\n'));
}

/** The stash that `git stash` with these arguments would apply, if any. */
export function appliedStash([action = '', ...rest]: string[]): string | undefined {
  if (!['pop', 'apply', 'branch'].includes(action)) return undefined;
  const [name = '0'] = operandsOf(rest).slice(action === 'branch' ? 1 : 0);
  return /^\d+$/.test(name) ? `stash@{${name}}` : name;
}
