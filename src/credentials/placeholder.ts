import { createHmac } from 'node:crypto';

// Agents tell kinds of key apart by these.
const KNOWN_PREFIX =
  /^(sk-ant-[a-z]{3,6}\d\d-|sk-ant-|sk-(proj|svcacct|admin|or-v1)-|sk-|gh[pousr]_|github_pat_|glpat-|npm_|hf_|xox[a-z]-|AIza)/;
const SHORTEST_BODY = 24;
const LONGEST_RENEWED = 128;

/** It has the value's format and length, is deterministic, and reveals nothing of the value. */
export function placeholderFor(installationKey: string, name: string, value: string): string {
  const prefix = KNOWN_PREFIX.exec(value)?.[0] ?? '';
  const length = Math.max(value.length - prefix.length, SHORTEST_BODY);
  let body = 'Cooper';
  while (body.length < length)
    body += createHmac('sha256', installationKey).update(`${body.length}\0${name}\0${value}`).digest('hex');
  return prefix + body.slice(0, length);
}

/** The same for each value of a source. Only long tokens vary in length, so theirs is not kept. */
export function renewedPlaceholderFor(installationKey: string, name: string, sourceId: string, value: string): string {
  const shape = (KNOWN_PREFIX.exec(value)?.[0] ?? '').padEnd(
    Math.min(Math.max(value.length, SHORTEST_BODY), LONGEST_RENEWED),
    '.',
  );
  return placeholderFor(installationKey, `${name}\0${sourceId}`, shape);
}
