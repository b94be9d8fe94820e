import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { feedState } from '../../src/control/state-feed.ts';
import { applyPatch, diffState } from '../../src/control/state-patch.ts';
import { createCooperStore } from '../../src/store/store.ts';

const overTheWire = (value) => JSON.parse(JSON.stringify(value));

afterEach(() => vi.useRealTimers());

test('a copy that applies each patch equals the original', () => {
  const items = Array.from({ length: 12 }, (_, id) => ({ id, from: id, item: [id] }));
  const list = fc.array(fc.constantFrom(...items, 0, 'text', null, [1, 2]));
  const value = fc.oneof(list, list, fc.constantFrom(undefined, false, 7, { list: [] }, { value: 1 }));
  const states = fc.array(fc.record({ one: value, other: value }), { minLength: 1 });
  fc.assert(
    fc.property(states, (sequence) => {
      let [before, copy] = [{}, {}];
      for (const state of sequence) {
        copy = { ...copy, ...applyPatch(copy, overTheWire(diffState(before, state))) };
        expect(copy).toEqual(state);
        before = state;
      }
    }),
    { seed: 20261223, numRuns: 300 },
  );
});

test('items that stay are not sent again, and keep their identity', () => {
  const old = Array.from({ length: 500 }, (_, id) => ({ id }));
  const patch = diffState({ allowed: old }, { allowed: [{ id: 'new' }, ...old.slice(0, -1)] });
  expect(patch).toEqual({ allowed: { list: [{ item: { id: 'new' } }, { from: 0, count: 499 }] } });
  expect(applyPatch({ allowed: old }, patch).allowed[1]).toBe(old[0]);
});

function subscribe() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  const store = createCooperStore(configSchema.parse({}));
  const subscriber = { behind: false, patches: [] };
  const feed = feedState(store, { send: (patch) => subscriber.patches.push(patch), isBehind: () => subscriber.behind });
  return { store, subscriber, feed, first: subscriber.patches.pop() };
}

test('a held request does not wait for the history, which is sent in batches', () => {
  const { store, subscriber, first } = subscribe();
  expect(Object.keys(first)).toEqual(expect.arrayContaining(['config', 'pending', 'allowed']));
  expect(first).not.toHaveProperty('addPending');
  for (let ms = 0; ms < 1000; ms++) {
    store.getState().addHistory([{ decision: 'allowed' }]);
    if (ms === 500) store.getState().addPending({ id: 'held' });
    vi.advanceTimersByTime(1);
    if (ms === 500) expect(subscriber.patches.at(-1)).toEqual({ pending: { list: [{ item: { id: 'held' } }] } });
  }
  expect(subscriber.patches.filter((patch) => patch.allowed)).toHaveLength(3);
});

test('a subscriber that does not read is sent nothing, and then only the difference', () => {
  const { store, subscriber, feed } = subscribe();
  subscriber.behind = true;
  for (let id = 0; id < 100; id++) {
    store.setState({ pending: [{ id }] });
    vi.advanceTimersByTime(100);
  }
  expect(subscriber.patches).toEqual([]);
  subscriber.behind = false;
  feed.flush();
  expect(subscriber.patches).toEqual([{ pending: { list: [{ item: { id: 99 } }] } }]);
});
