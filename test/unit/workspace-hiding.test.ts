import { join, relative } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { hidingMounts, watchHidden } from '../../src/barrels/hiding.ts';
import { sleep, until } from '../harness/lab.ts';
import { shell, useRepositories } from '../harness/repositories.ts';
import { asOrdinaryUser, inotify, useInotify } from '../harness/watching.ts';

vi.mock('node:fs', async (original) => (await import('../harness/inotify.ts')).withFaults(await original()));
vi.mock('../../src/workspace/limits.ts', () => ({ MAX_SCANNED: 1000, MAX_OPTIONAL_WATCHERS: 30 }));

useInotify();
const place = useRepositories();
const sh = (script) => shell(place.project, script);
const SAVE = 'echo new > draft; mv draft';
let watcher;
afterEach(() => watcher?.close());

/** `seen.masked` has the paths to mount, a folder above a mask ending in a slash. */
async function watch(globs = ['.env', '*.pem'], beforeWatching = () => {}) {
  const hiding = { folder: place.project, workspace: '/app', globs, generated: '/generated' };
  const mounts = await hidingMounts(hiding);
  beforeWatching(mounts);
  const seen = { masked: [], failures: [] };
  watcher = watchHidden(hiding, mounts, {
    unmasked: (lost) =>
      seen.masked.push(...lost.map((one) => relative('/app', one.target) + (one.writable ? '/' : ''))),
    failed: (error) => seen.failures.push(error.message),
  });
  await watcher.check();
  // Past the search that follows the first watchers, so that only an event or the timer can find a change.
  await sleep(300);
  return seen;
}

/** Well inside the 15 s after which a timed search would find it anyway. */
const soon = (condition) => until(condition, 'the listener', 8000);

describe('a match is masked, unasked', () => {
  test.each([
    ['saved by rename', `${SAVE} .env`, ['.env']],
    ['put back from a hard link', 'ln .env kept; rm .env; mv kept .env', ['.env']],
    ['new, in a folder that had none', 'touch src/deep/a.pem', ['src/deep/a.pem']],
    ['new, in a new folder', 'mkdir -p x/y; touch x/y/.env', ['x/y/.env']],
    ['the target of a new link', 'ln -s a.txt link.pem', ['a.txt']],
  ])('%s', async (_, script, expected) => {
    sh('mkdir -p src/deep; touch .env');
    const seen = await watch();
    expect(seen.masked).toEqual([]);
    sh(script);
    await soon(() => seen.masked.length > 0);
    await watcher.check();
    expect(seen).toEqual({ masked: expected, failures: [] });
  });

  test.each([
    ['deleted', 'rm -r api'],
    ['moved away', 'mv api ../old'],
  ])('in a folder that was %s and made again, and again after that', async (_, script) => {
    sh('mkdir api; touch api/.env');
    const seen = await watch();
    sh(`${script}; sleep 0.05; mkdir api; touch api/.env`);
    await soon(() => seen.masked.length > 0);
    await sleep(500);
    expect(seen.masked.splice(0)).toEqual(['api/.env', 'api/']);
    sh(`cd api; ${SAVE} .env`);
    await soon(() => seen.masked.length > 0);
    expect(seen).toEqual({ masked: ['api/.env'], failures: [] });
  });

  test('replaced between the first search and the watch, or of unknown identity', async () => {
    sh('touch .env a.pem b.pem');
    const seen = await watch(undefined, (mounts) => {
      sh(`${SAVE} .env`);
      delete mounts.find(({ target }) => target === '/app/b.pem').identity;
    });
    expect(seen.masked.sort()).toEqual(['.env', 'b.pem']);
  });

  test('in a folder past the limit of watchers', async () => {
    sh('mkdir -p d{1..40} z/deep');
    const seen = await watch();
    expect(inotify.watched()).not.toContain(join(place.project, 'z/deep'));
    sh('touch z/deep/.env');
    await soon(() => seen.masked.length > 0);
    expect(seen).toEqual({ masked: ['z/deep/.env'], failures: [] });
    expect(inotify.watched()).toContain(join(place.project, 'z/deep'));
  });

  test.runIf(process.platform === 'linux')('although the kernel’s queue overflowed', async () => {
    sh('mkdir api; touch api/.env x y');
    const seen = await watch();
    // The event loop is blocked meanwhile. Writes alternate, because the kernel merges a repeated event.
    sh(
      `for i in $(seq $(cat /proc/sys/fs/inotify/max_queued_events)); do echo >> x; echo >> y; done; cd api; ${SAVE} .env`,
    );
    await soon(() => seen.masked.length > 0);
    expect(seen).toEqual({ masked: ['api/.env'], failures: [] });
  });

  test('once for each save, however many searches are asked for at once', async () => {
    sh('touch .env');
    const seen = await watch();
    const checks = [];
    for (let save = 0; save < 5; save++) {
      sh(`sleep 0.02; ${SAVE} .env`);
      checks.push(watcher.check(), watcher.check());
      await soon(() => seen.masked.length > save);
    }
    await Promise.all(checks);
    expect(seen).toEqual({ masked: Array(5).fill('.env'), failures: [] });
  });
});

describe('a guard that cannot hold fails once, and leaves no watcher', () => {
  test.each([
    ['too many matches', 'touch k{1..600}.pem', /over the limit of 500\. Delete/],
    ['a workspace that was replaced', 'mv "$PWD" ../old; mkdir ../project', /moved, replaced or deleted/],
    ...(process.platform === 'linux'
      ? [
          ['a folder whose name is not UTF-8', "mkdir $'\\xff'", /not UTF-8.*Rename it/],
          ['a match whose name is not UTF-8', "touch $'\\xff.pem'", /not UTF-8.*Rename it/],
        ]
      : []),
  ])('%s', async (_, script, message) => {
    const seen = await watch();
    expect([seen.failures, inotify.watched()]).toEqual([[], [place.project]]);
    sh(script);
    await soon(() => seen.failures.length > 0);
    await watcher.check();
    expect([seen.failures, inotify.watched()]).toEqual([[expect.stringMatching(message)], []]);
  });

  test.each([
    ['ENOSPC', 'max_user_watches'],
    ['EMFILE', 'ulimit -n'],
  ])('%s for the folder of a mask', async (code, remedy) => {
    sh('mkdir api; touch api/.env');
    inotify.refuse = (folder) => folder.endsWith('/api') && code;
    const seen = await watch();
    expect([seen.failures, inotify.watched()]).toEqual([[expect.stringContaining(remedy)], []]);
  });

  test('a watcher’s error', async () => {
    const seen = await watch();
    inotify.break(place.project);
    expect([seen.failures, inotify.watched()]).toEqual([[expect.stringContaining('cannot watch')], []]);
  });
});

describe('a barrel is not stopped by', () => {
  test('ordinary files that come and go during a search, or packages', async () => {
    sh('touch .env');
    const seen = await watch();
    sh('mkdir -p node_modules/p; touch node_modules/p/k{1..600}.pem f{1..2000}');
    for (let round = 0; round < 10; round++) {
      sh('mkdir -p t{1..20}/a/b');
      const search = watcher.check();
      await sleep(round % 3);
      sh('rm -r t{1..20}; touch t{1..20}');
      await search;
      sh('rm t{1..20}');
    }
    expect(seen).toEqual({ masked: [], failures: [] });
  });

  test('running out of watches, while another folder can give up its own', async () => {
    sh('mkdir a b c');
    inotify.refuse = (folder) => !inotify.watched().includes(folder) && inotify.watched().length >= 2 && 'ENOSPC';
    const seen = await watch();
    sh('touch c/.env');
    await soon(() => seen.masked.length > 0);
    await watcher.check();
    expect([seen.failures, inotify.watched()]).toEqual([[], [place.project, join(place.project, 'c')]]);
  });

  test.each(['000', '400', '300'])('a folder with the mode %s, which is masked whole', async (mode) => {
    sh('mkdir api; touch api/.env');
    await asOrdinaryUser(place.root, async () => {
      const seen = await watch();
      sh(`chmod ${mode} api`);
      await watcher.check();
      sh('chmod 700 api; touch api/new.pem');
      await watcher.check();
      expect(seen).toEqual({ masked: ['api'], failures: [] });
    });
  });
});

test('a closed watch calls nothing', async () => {
  const seen = await watch();
  sh('touch .env');
  const search = watcher.check();
  await sleep(0);
  seen.masked.length = 0;
  watcher.close();
  sh('touch k{1..600}.pem');
  await Promise.all([search, watcher.check()]);
  expect([seen, inotify.watched()]).toEqual([{ masked: [], failures: [] }, []]);
});
