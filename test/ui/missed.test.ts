import { expect, test } from 'vitest';
import { held, openPanel, record } from './panel.ts';

const URL = 'https://late.example.com/';
const missed = (change) => ({ ...held(URL), reason: 'timeout', missedAt: Date.now(), ...change });

async function openBlocked(request) {
  const panel = await openPanel({ state: { missed: [request] } });
  panel.commands.grant.mockResolvedValue(true);
  panel.addHistory([record(URL, { decision: 'denied', reason: 'timeout', requestId: request.id })]);
  if (!request.rule) await panel.screen.shows('1 missed request can still be granted, in Blocked.');
  await panel.screen.press('3');
  await panel.screen.shows('because nobody answered in time');
  return panel;
}

test('Blocked grants the retry of a missed request, for as long as it is listed', async () => {
  const request = missed();
  const { screen, commands, store } = await openBlocked(request);
  expect(screen.text).toContain('g grant its retry');
  await screen.press('g');
  await screen.shows('Granted GET late.example.com for 10 minutes');
  store.setState({ missed: [] });
  await screen.press('g');
  expect(commands.grant.mock.calls).toEqual([[request.id]]);
});

test('Blocked says why a grant would not help', async () => {
  const { screen, commands } = await openBlocked(missed({ rule: 'rules[2]' }));
  await screen.press('g');
  await screen.shows('rules[2] asks about each such request');
  expect(commands.grant).not.toHaveBeenCalled();
});

test('Monitor says what a barrel has used, and what allowing it adds', async () => {
  const budget = { used: 1_200_000, limit: 1_000_000, step: 1_000_000, isOnlyReason: true };
  const { screen, decided } = await openPanel({ state: { pending: [held(URL, { budget })] } });
  await screen.shows(/It has used 1,200,000 tokens of its budget of 1,000,000\.\s+Allow lets it use 1,000,000 more/);
  await screen.press('g', 'a');
  await screen.shows('Allowed 1,000,000 more tokens.');
  expect(decided).toEqual([['allow', URL]]);
});
