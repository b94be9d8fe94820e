const nameIn = (line: string): string => line.split(':', 1)[0]!;

/** The lines of /etc/passwd or /etc/group. Cooper's come first, since the first line with an id gives it its name. */
export function mergeAccounts(own: string, image: string): string {
  const ours = own.split('\n').filter(Boolean);
  const names = new Set(ours.map(nameIn));
  const others = image.split('\n').filter((line) => line && !names.has(nameIn(line)));
  return `${[...ours, ...others].join('\n')}\n`;
}
