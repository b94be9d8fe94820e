import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { parseIndex } from '../../src/checkpoints/git-index.ts';
import { LIMITS } from '../../src/checkpoints/limits.ts';
import { changesSinceStart } from '../../src/checkpoints/patch.ts';
import { expired } from '../../src/checkpoints/retention.ts';
import { OnRemoteEngine } from '../../src/checkpoints/scope.ts';
import { AgentCheckpoints } from '../../src/supervisor/checkpoints/agent-checkpoints.ts';
import { checkpointsOf } from '../harness/checkpoints.ts';
import { folderState } from '../harness/folder-state.ts';
import { shell, useRepositories } from '../harness/repositories.ts';

const place = useRepositories();
const sh = (script) => shell(place.project, script);
const numbers = async (checkpoints) => (await checkpoints.list()).map(({ number }) => number);
const later = (ms) => vi.setSystemTime(Date.now() + ms);
afterEach(() => vi.useRealTimers());

test('among many files, whose stamps git compares, every kind of change is found, by a new process too', async () => {
  for (let folder = 0; folder < 6; folder++) {
    mkdirSync(join(place.project, `d${folder}`));
    for (let file = 0; file < 100; file++)
      writeFileSync(join(place.project, `d${folder}/${file}`), `${folder} ${file}`);
  }
  // Git is left only with files from an earlier second.
  await vi.waitUntil(() => sh('touch ../now; [ $(date -r ../now +%s) = $(date -r d5/99 +%s) ] || echo later'), 5000);
  later(3000);
  const checkpoints = checkpointsOf(place);
  const before = folderState(place.project);
  await checkpoints.take();
  expect(readdirSync(checkpoints.store.folder).filter((name) => name.endsWith('.index'))).toHaveLength(1);
  vi.useRealTimers();
  const change = `touch -r d0/1 ../time; printf X 1<> d0/1; touch -r ../time d0/1; chmod 600 d1/1; chmod 700 d2
    rm d3/1; mkdir d3/1; mv d4 d4.old; ln -s d5 d4; printf X 1<> .git/HEAD`;
  for (const one of [checkpointsOf(place), checkpoints]) {
    sh(change);
    expect((await one.undo(1)).problems).toEqual([]);
    expect(folderState(place.project)).toEqual(before);
  }
});

describe('bounds', () => {
  test('no number of turns pushes out the start, a named checkpoint, or the one before a large deletion', () => {
    const turn = (removed) => ({ kind: 'turn', next: { removed } });
    const checkpoints = [{ kind: 'start' }, { kind: 'manual' }, turn(0), turn(5000), ...Array(500).fill(turn(1))].map(
      (one, number) => ({ ...one, number, time: 0 }),
    );
    const gone = expired({ checkpoints }, LIMITS, 0, true);
    const kept = checkpoints.filter((one) => !gone.includes(one)).map(({ number }) => number);
    expect([kept.length, kept.slice(0, 3), kept.at(-1)]).toEqual([102, [0, 1, 3], 503]);
  });

  test('nor does their size, and what is dropped leaves the disk', async () => {
    const checkpoints = checkpointsOf(place, { limits: { storeBytes: 1_200_000 } });
    const before = folderState(place.project);
    await checkpoints.take('start');
    for (let turn = 0; turn < 6; turn++) {
      sh('rm -f *; head -c 400000 /dev/urandom > junk');
      await checkpoints.take('turn');
    }
    expect(await numbers(checkpoints)).toEqual([1, 6, 7]);
    expect(parseInt(sh(`du -sk ${checkpoints.store.folder}/objects`))).toBeLessThan(1200);

    sh('head -c 1300000 /dev/urandom > junk');
    await checkpoints.take('turn');
    await expect(checkpoints.take('turn')).rejects.toThrow('`cooper checkpoint` takes one');
    await checkpoints.undo(1);
    expect(folderState(place.project)).toEqual(before);
  });

  test('a folder that has grown past what a checkpoint holds can still be undone', async () => {
    const checkpoints = checkpointsOf(place, { limits: { files: 100, bytes: 100_000 } });
    await checkpoints.take('start');
    sh('rm a.txt; mkdir -p deep/flood; touch deep/flood/{1..200}; seq 50000 > huge');
    expect((await checkpoints.take('turn')).leftOut).toEqual(["huge, deep/flood (past a checkpoint's limit)"]);
    await checkpoints.undo();
    expect(sh('ls')).toBe('a.txt\nb.txt\ndeep\nhuge\n');
    sh('touch {1..500}');
    await expect(checkpoints.take()).rejects.toThrow('far over 100 files');
  });

  test('old ones go, and then the store, but not the start of an agent that still runs', async () => {
    const checkpoints = checkpointsOf(place);
    for (const kind of ['start', 'manual', 'manual']) await checkpoints.take(kind);
    later(31 * 86_400_000);
    await checkpoints.store.expire(true);
    expect(await numbers(checkpoints)).toEqual([1, 3]);
    await checkpoints.store.expire(false);
    expect(existsSync(checkpoints.store.folder)).toBe(false);
  });
});

test('a store from a newer Cooper is refused untouched, and a damaged one changes no file', async () => {
  const checkpoints = checkpointsOf(place);
  await checkpoints.take();
  const id = sh('git hash-object a.txt').trim();
  sh(`rm a.txt; echo new > new; rm -f ${checkpoints.store.folder}/objects/${id.slice(0, 2)}/${id.slice(2)}`);
  await expect(checkpoints.undo()).rejects.toThrow('are damaged');
  expect(sh('ls')).toBe('b.txt\nnew\n');

  const file = join(checkpoints.store.folder, 'checkpoints.json');
  writeFileSync(file, '{"version":2}');
  await expect(checkpoints.take()).rejects.toThrow('newer Cooper');
  expect(readFileSync(file, 'utf8')).toBe('{"version":2}');
});

test("the changes since an agent's start leave out git's own files and the ignored ones", async () => {
  sh('echo .env > .gitignore');
  const checkpoints = checkpointsOf(place);
  const changes = (withPatch) => changesSinceStart(checkpoints.store, 'claude', withPatch, {});
  expect(await changes(false)).toBeUndefined();
  await checkpoints.take('start');
  expect(await changes(false)).toEqual({ files: 0, added: 0, removed: 0 });
  sh('mkdir src; seq 3 > src/new; rm b.txt; echo secret > .env; git add -A; git commit -qm work');
  await checkpoints.take('turn');
  const { patch, ...counts } = await changes(true);
  expect(counts).toEqual({ files: 2, added: 3, removed: 1 });
  expect(patch.match(/^diff .*/gm)).toEqual(['diff --git a/b.txt b/b.txt', 'diff --git a/src/new b/src/new']);
});

describe("git's index", () => {
  test.for(['sha1 2', 'sha1 4', 'sha256 3'])('is read as git reads it: %s', (variant) => {
    const [format, version] = variant.split(' ');
    const listed = sh(`git init -q --object-format=${format} other; cd other; mkdir -p ${'long/'.repeat(40)}
      touch a ab ${'long/'.repeat(40)}x m z; git add a ab long z; git add -N m
      git update-index --index-version ${version}; git ls-files`);
    const paths = parseIndex(readFileSync(join(place.project, 'other/.git/index'))).map(({ path }) => `${path}\n`);
    expect(paths.join('')).toBe(listed);
  });

  test('never throws, however it is damaged', () => {
    const whole = readFileSync(join(place.project, '.git/index'));
    const damage = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { maxLength: 4 });
    const property = fc.property(damage, fc.nat(whole.length), (bytes, length) => {
      const index = Buffer.from(whole);
      for (const [at, byte] of bytes) index[at] = byte;
      expect(parseIndex(index.subarray(0, length))?.length ?? 0).toBeLessThanOrEqual(2);
    });
    fc.assert(property, { seed: 15, numRuns: 500 });
  });
});

describe('an agent', () => {
  function agentWith(take) {
    const [said, kinds] = [[], []];
    const store = { folder: place.root, take: ({ kind }) => (kinds.push(kind), take()) };
    const tell = (text) => void said.push(text);
    const waitMs = { start: 20, turn: 20, afterFailure: 0 };
    const agent = new AgentCheckpoints({
      store,
      tool: 'claude',
      closing: new AbortController().signal,
      alert: tell,
      waitMs,
    });
    return { said, kinds, start: () => agent.beforeStart({}, (text) => tell(text)), turn: () => agent.beforeTurn() };
  }

  test('is not held by a checkpoint that hangs, and the user is told once', async () => {
    const agent = agentWith(() => new Promise(() => {}));
    for (const step of [agent.start, agent.turn, agent.turn]) await step();
    expect(agent).toMatchObject({ kinds: ['start'], said: [expect.stringContaining('the agent goes on')] });
  });

  test('goes on after a failure, which is reported once, and its first checkpoint counts as its start', async () => {
    let failures = 2;
    const agent = agentWith(async () => (failures-- > 0 ? Promise.reject(new Error('Disk full.')) : { leftOut: [] }));
    for (const step of [agent.start, agent.turn, agent.turn]) await step();
    await Promise.all([agent.turn(), agent.turn()]);
    expect(agent.kinds).toEqual(['start', 'start', 'start', 'turn']);
    expect(agent.said).toEqual([expect.stringMatching(/^No checkpoint was taken.*Disk full\.$/)]);
  });

  test('on a remote engine gets one plain message', async () => {
    const agent = agentWith(() => Promise.reject(new OnRemoteEngine('It is remote.')));
    for (const step of [agent.start, agent.turn]) await step();
    expect(agent).toMatchObject({ kinds: ['start'], said: ['It is remote.'] });
  });
});
