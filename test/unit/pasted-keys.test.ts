import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findAgent } from '../../src/agents/agents.ts';
import { withoutKeys } from '../../src/cli/pasted-keys.ts';
import { keyPromptNotice } from '../../src/logins/notices.ts';

const KEY = `sk-proj-${'a1'.repeat(20)}`;
const TERMINAL = { terminal: { rows: 24, columns: 80 } };
const pasted = (text) => `\x1b[200~${text}\x1b[201~`;

async function received(chunks, start = TERMINAL, ask = async () => 'PLACEHOLDER') {
  const input = Readable.from(chunks.map((chunk) => Buffer.from(chunk, 'latin1')));
  return (await buffer(withoutKeys(input, start, 'barrel', () => ({ ask })))).toString('latin1');
}

test.for([
  ['a bracketed paste', [pasted(`${KEY}\n`), '\r'], `${pasted('PLACEHOLDER\n')}\r`],
  ['a plain paste', [`${KEY}\r`], 'PLACEHOLDER\r'],
  ['a paste in two parts', [pasted(KEY).slice(0, 20), pasted(KEY).slice(20)], pasted('PLACEHOLDER')],
  ['a key within a text', [pasted(`KEY=${KEY}`)], pasted(`KEY=${KEY}`)],
  ['a paste that never ends', ['\x1b[200~half'], '\x1b[200~half'],
])('%s', async ([, chunks, expected]) => {
  expect(await received(chunks)).toBe(expected);
});

test('piped input is a key only for a login that reads one', async () => {
  expect(await received(['any-', 'shape\n'], { argv: ['codex', 'login', '--with-api-key'] })).toBe('PLACEHOLDER\n');
  expect(await received([KEY], { argv: ['codex', 'exec'] })).toBe(KEY);
});

test('with no supervisor, the key does not enter', async () => {
  expect(await received([pasted(KEY)], TERMINAL, () => Promise.reject(new Error('gone')))).toBe(pasted(''));
});

test('all other input arrives as it was typed', async () => {
  const chunk = fc.oneof(fc.string({ unit: 'binary-ascii' }), fc.constantFrom('\x1b[200~', '\x1b[201~', '\xc3', 'sk-'));
  const unchanged = async (chunks) => void expect(await received(chunks)).toBe(chunks.join(''));
  await fc.assert(fc.asyncProperty(fc.array(chunk), unchanged), { seed: 1, numRuns: 100 });
});

test.for([
  ['codex', [], false, true],
  ['codex', [], true, false],
  ['codex', ['exec', 'Work.'], false, false],
  ['opencode', ['auth', 'login'], true, true],
])('%s %j, signed in %s: told of what a prompt lets in, %s', ([tool, args, isSignedIn, isTold]) => {
  expect(keyPromptNotice(findAgent(tool), args, isSignedIn)).toHaveLength(Number(isTold));
});
