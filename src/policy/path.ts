/** Request paths as rules see them. */

const MAY_BE_AMBIGUOUS = /[%\\;]|\/\/|\/\./;
const DOT_SEGMENT = /\/\.\.?(\/|$)/;

export function splitQuery(target: string): [path: string, query: string] {
  const mark = target.indexOf('?');
  return mark === -1 ? [target, ''] : [target.slice(0, mark), target.slice(mark)];
}

/** Resolves `.` and `..`, encoded or not, and changes nothing else. */
export function resolveDots(path: string): string {
  if (!/\/(\.|%2e)/i.test(path)) return path;
  const kept: string[] = [];
  const segments = path.split('/').slice(1);
  segments.forEach((segment, index) => {
    const dots = segment.replace(/%2e/gi, '.');
    if (dots === '..') kept.pop();
    if (dots !== '.' && dots !== '..') kept.push(segment);
    else if (index === segments.length - 1) kept.push('');
  });
  return `/${kept.join('/')}`;
}

function decode(path: string, keep?: RegExp): string {
  return path.replace(/%([0-9a-f]{2})/gi, (escape, hex: string) => {
    const character = String.fromCharCode(parseInt(hex, 16));
    return keep?.test(character) ? escape.toUpperCase() : character;
  });
}

const mergeSlashes = (path: string): string => path.replace(/\/{2,}/g, '/');

/**
 * The ways in which an origin may understand a path whose dot segments were resolved. Servers disagree about encoded
 * slashes, backslashes, empty segments, `;parameters` and double encoding, so `allow` must match every variant, and
 * `deny` any one.
 */
export function pathVariants(path: string): string[] {
  if (!MAY_BE_AMBIGUOUS.test(path)) return [path];
  const resolved = resolveDots(path);
  const once = decode(resolved);
  const variants = new Set<string>();
  for (const decoded of [decode(resolved, /[/\\%]/), once, decode(once)]) {
    for (const slashed of [decoded, decoded.replaceAll('\\', '/')]) {
      for (const variant of [slashed, slashed.replace(/;[^/]*/g, '')]) variants.add(variant).add(mergeSlashes(variant));
    }
  }
  return [...variants];
}

/** A dot segment that only some servers see, as in `/a/..%2fb` or `/a/..;/b`. Such a path could lead anywhere. */
export const hasHiddenDotSegment = (variants: string[]): boolean =>
  variants.some((variant) => DOT_SEGMENT.test(variant));

/** A rule's glob in the form that `pathVariants` returns: one character per byte, and no percent-encoding. */
export function normalizeGlob(glob: string): string {
  return decode(Buffer.from(glob).toString('latin1'), /[*]/);
}
