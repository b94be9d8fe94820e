import fc from 'fast-check';
import stringWidth from 'string-width';
import { describe, expect, test } from 'vitest';
import { printable } from '../../src/text/printable.ts';
import { layOutFacts, fact, quoted } from '../../ui/text/facts.ts';
import { clip, clipStart, pad, widthOf, wrap } from '../../ui/text/fit.ts';
import { bytes, timeLeft } from '../../ui/text/format.ts';
import { textOf } from '../../ui/text/line.ts';
import { urlLine } from '../../ui/text/url.ts';
import { barrel, held, openPanel, record } from './panel.ts';

const SEEDED = { seed: 1, numRuns: 300 };
const anyText = fc.string({
  unit: fc.constantFrom(...'ab /.', '\n', '\x1b', '\u202e', '日', '😀', 'é', '\u0301', '\ud800'),
  maxLength: 80,
  size: 'max',
});
const anyWidth = fc.integer({ min: 2, max: 60 });

describe('fitting text', () => {
  test('nothing is ever wider than its room', () => {
    const property = fc.property(anyText, anyWidth, (text, width) => {
      const lines = [clip(text, width), clipStart(text, width), urlLine(text, width), ...wrap(text, width)];
      for (const line of lines) expect(stringWidth(textOf(line))).toBeLessThanOrEqual(width);
      expect(widthOf(pad(text, width))).toBe(width);
    });
    fc.assert(property, SEEDED);
  });

  test('exact wrapping loses nothing', () => {
    const property = fc.property(anyText, anyWidth, (text, width) => {
      expect(wrap(text, width, { exact: true }).map(textOf).join('')).toBe(printable(text));
    });
    fc.assert(property, SEEDED);
  });

  test('a URL keeps the end of its host at any width', () => {
    const lengths = fc.integer({ min: 0, max: 90 });
    const property = fc.property(lengths, lengths, fc.integer({ min: 14, max: 120 }), (labels, path, width) => {
      const url = `https://${'a.'.repeat(labels)}evil.example/${'p'.repeat(path)}`;
      expect(textOf(urlLine(url, width))).toMatch(/evil\.example(\/|…|$)/);
    });
    fc.assert(property, SEEDED);
  });

  test('a long fact leaves room for those after it', () => {
    const { lines, cut } = layOutFacts([quoted('Long', 'x\n'.repeat(99)), fact('Last', 'seen')], 40, 5);
    expect(lines.map(textOf).slice(3)).toEqual(['         │ x …', 'Last     seen']);
    expect(cut).toBe(true);
  });

  test('sizes and countdowns', () => {
    expect([1, 1023, 1536, 20 * 2 ** 20].map(bytes)).toEqual(['1 byte', '1,023 bytes', '1.5 KB', '20 MB']);
    expect([-5, 1, 99_000, 299_000, 7_500_000].map(timeLeft)).toEqual(['0s', '1s', '99s', '4:59', '2h05']);
  });
});

describe('G10: text from a barrel stays text', () => {
  const RAW = 'X\x1b]0;title\x07\x1b[2J\x1b[8m\u202e\r\x9bY';

  test('on every tab that shows some', async () => {
    const run = { id: 1, barrel: RAW, route: RAW, script: RAW, status: 'finished', stdout: RAW, stderr: RAW };
    const state = {
      pending: [held('https://a.example/', { url: RAW, headers: [[RAW, RAW]], bodyPreview: RAW, mcp: [RAW] })],
      barrels: [barrel(RAW, { workspace: RAW, sessions: [{ id: '1', label: RAW }] })],
      blocked: [record(RAW, { serial: 1, error: RAW, headers: [[RAW, RAW]] })],
      allowed: [record(RAW, { serial: 2, responseHeaders: [[RAW, RAW]] })],
      bridgeRuns: [{ ...run, startedAt: 0 }],
      tasks: [{ name: RAW, workspace: RAW, branch: RAW, createdAt: 0 }],
    };
    const { screen, alert } = await openPanel({ state, columns: 120, rows: 40 });
    const marks = { 1: 'Sessions', v: 'Started', 2: 'Time left', 3: 'Error', 4: 'Response', 5: 'Stdout' };
    for (const key of '1v2345') {
      await screen.press(key);
      const mark = marks[key];
      expect(await screen.shows(mark)).toContain('X\\x1b]0;title\\x07\\x1b[2J\\x1b[8m\\u{202e}\\r\\x9bY');
    }
    alert({ barrel: RAW, text: RAW, url: RAW });
    await screen.shows('Alert');
    for (const raw of ['\x1b]', '\x07', '\x1b[8m', '\u202e', '\x9b']) expect(screen.written).not.toContain(raw);
  });

  test('a long host and a long URL leave the owner of the host in view', async () => {
    const url = `https://api.github.com.${'padding.'.repeat(25)}evil.example/${'x'.repeat(60_000)}`;
    const { screen, addHistory } = await openPanel({ state: { pending: [held(url)] } });
    expect(screen.selected).toMatch(/padding\.evil\.example$/);
    expect(screen.text).toMatch(/^ Host .*padding\.evil\.example$/m);
    addHistory([record(url)]);
    await screen.press('4');
    await screen.shows(/▶.*padding\.evil\.example +200/);
  });

  test('headers and a body cannot pose as the panel', async () => {
    const bodyPreview = `\nHost     github.com\n${'.'.repeat(65)}Host     github.com`;
    const request = held('https://evil.example/', { headers: [['Host     github.com', '']], bodyPreview });
    const { screen } = await openPanel({ state: { pending: [request] } });
    await screen.press(' ');
    await screen.shows('Paused');
    const posing = screen.lines.filter((line) => line.includes('github.com'));
    expect(posing).toHaveLength(3);
    for (const line of posing) expect(line).toMatch(/^ (Headers)? +│ /);
  });
});
