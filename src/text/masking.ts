/** Hides credentials before a request reaches a screen or a log. */

export type Header = [name: string, value: string];

const CREDENTIAL_NAME =
  /auth(?!or$)|cookie|token|secret|passw|credential|signature|session|(^|[-_])(api)?-?key$|^(sig|code|jwt)$/i;

/** Keeps the scheme and the length, since an oversized "credential" is a way to exfiltrate data. */
export function maskValue(value: string): string {
  const scheme = /^(Bearer|Basic|Token|Digest) /i.exec(value)?.[0] ?? '';
  return `${scheme}•••• (${value.length - scheme.length} characters)`;
}

export function maskHeaders(flat: string[]): Header[] {
  const headers: Header[] = [];
  for (let at = 0; at < flat.length; at += 2) {
    const name = flat[at]!;
    const value = flat[at + 1]!;
    headers.push([name, CREDENTIAL_NAME.test(name) ? maskValue(value) : maskUrl(value)]);
  }
  return headers;
}

const KEY_SHAPES = new RegExp(
  [
    'sk-[\\w-]{20,}',
    '[sr]k_live_\\w{16,}',
    'gh[pousr]_[A-Za-z0-9]{30,}',
    'github_pat_\\w{30,}',
    'glpat-[\\w-]{20,}',
    'npm_[A-Za-z0-9]{30,}',
    'xox[abprs]-[\\w-]{10,}',
    'A[KS]IA[A-Z0-9]{16}',
    'AIza[\\w-]{35}',
    'eyJ[\\w-]{10,2000}\\.eyJ[\\w-]{10,}(\\.[\\w-]+)?',
    '-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----',
  ]
    .map((shape) => `(?<![A-Za-z])${shape}`)
    .join('|'),
  'g',
);

export const looksLikeKey = (text: string): boolean => text.search(KEY_SHAPES) !== -1;

export const replaceKeys = (text: string, replace: (key: string) => string): string =>
  text.replace(KEY_SHAPES, replace);

/** For the history and the audit log. Monitor shows a URL whole, since that is what the user is judging. */
export function maskUrl(url: string): string {
  const masked = url.replace(KEY_SHAPES, '***');
  if (!masked.includes('=')) return masked;
  return masked.replace(/([?&])([^=&?]{1,64})=[^&]*/g, (pair, mark: string, name: string) =>
    CREDENTIAL_NAME.test(name) ? `${mark}${name}=***` : pair,
  );
}
