/** Runs a command in the mirror, and publishes what it did if the host agrees to the protected part. */
import type { SpawnOptions } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { runGit, type Invocation } from '../invocation.ts';
import { hiddenEntries } from './hidden.ts';
import { readContent, type Content } from './host.ts';
import { layOut } from './layout.ts';
import { Mirror } from './mirror.ts';
import { outcomeOf, type Outcome } from './outcome.ts';
import { isInside, type Protection } from './protection.ts';
import { publish, Refusal, stateOf } from './publish.ts';
import { askGit, atTop, findRepository, unlocated, type Repository } from './repository.ts';
import { recursesIntoSubmodules, withoutSubmodules } from './submodules.ts';

const SETTINGS = [
  // A copy has its source's size and time, but not its inode.
  ...['core.checkStat=minimal', 'core.trustctime=false', 'core.fsmonitor=false', 'core.untrackedCache=false'],
  // The objects and the submodules are the real ones.
  ...['gc.auto=0', 'maintenance.auto=false', 'submodule.recurse=false'],
];
const INTERRUPTED = (['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGKILL', 'SIGTERM'] as const).map(
  (name) => 128 + constants.signals[name],
);

export async function runMirrored(
  invocation: Invocation,
  repository: Repository,
  protection: Protection,
  overrides: SpawnOptions,
): Promise<number> {
  const mirror = await Mirror.open(repository.top);
  const state = stateOf(invocation, repository);
  mirror.sync(layOut(invocation, repository, protection, mirror.root));
  const recurses = recursesIntoSubmodules(invocation, repository);
  const inside = insideMirror(recurses ? withoutSubmodules(invocation) : invocation, repository, mirror.root);
  const hidden = checkOutHidden(inside, repository, protection, mirror);
  const code = await runGit(inside, overrides);

  const refuse = (why: string, status: number): number => {
    console.error(`cooper: git ${invocation.subcommand} was undone, and nothing has changed. ${why}`);
    return status;
  };
  if (INTERRUPTED.includes(code)) return refuse('It was interrupted.', code);
  let outcome: Outcome;
  try {
    outcome = outcomeOf(mirror, repository, protection, hidden, invocation.subcommand === 'clean');
  } catch (error) {
    return refuse((error as Error).message, 1);
  }
  try {
    await publish(invocation, repository, outcome, state);
  } catch (error) {
    if (!(error instanceof Refusal)) {
      const advice = 'It may be only partly done: look at git status.';
      throw new Error(`git ${invocation.subcommand} failed: ${(error as Error).message} ${advice}`, { cause: error });
    }
    if (error.cause) return refuse(error.message, 128 + constants.signals[error.cause as NodeJS.Signals]);
    const advice = error.message.includes('did not approve')
      ? ' Tell them why you need it, or ask them to run the command.'
      : '';
    return refuse(error.message + advice, 1);
  }
  if (code !== 0 || !recurses) return code;
  const args = ['--quiet', 'update', '--recursive', '--checkout', '--no-fetch'];
  return runGit({ ...invocation, subcommand: 'submodule', args });
}

function insideMirror(invocation: Invocation, { top, gitFolder }: Repository, root: string): Invocation {
  const plain = unlocated(invocation);
  const cwd = root + realpathSync(invocation.cwd);
  const args = invocation.args.map((word, at, all) =>
    isInside(word, top) && !['-m', '--message'].includes(all[at - 1] ?? '') ? root + word : word,
  );
  const options = [...plain.options, ...SETTINGS.flatMap((setting) => ['-c', setting])];
  if (!existsSync(cwd)) mkdirSync(cwd, { recursive: true });
  const inside = { ...plain, cwd, args, options };
  const found = findRepository(inside);
  if (found?.top === root + top && found.gitFolder === root + gitFolder) return inside;
  // Only where git would look elsewhere, since hooks inherit these.
  const located = { ...inside, env: { ...inside.env, GIT_DIR: root + gitFolder, GIT_WORK_TREE: root + top } };
  if (findRepository(located)?.top !== root + top) throw new Error('Git cannot open the copy of this repository.');
  return located;
}

/** A tracked hidden file gets the index's content. Returns those. */
function checkOutHidden(
  inside: Invocation,
  { top, gitFolder }: Repository,
  protection: Protection,
  mirror: Mirror,
): Map<string, Content | undefined> {
  const { root } = mirror;
  const own = root + gitFolder;
  const git = atTop(inside, { top: root + top, gitFolder: own, common: own, index: join(own, 'index') });
  const masks = protection.hidden.map((path) => root + path);
  const names = hiddenEntries(git, masks).flatMap(({ name, tag }) => (/s/i.test(tag) ? [] : name));
  if (names.length > 0)
    askGit(git, ['checkout-index', '-f', '-u', '-z', '--stdin'], { input: `${names.join('\0')}\0` });
  const paths = names.map((name) => join(top, name));
  for (const path of paths) mirror.adopt(path);
  return new Map(paths.map((path) => [path, readContent(root + path)]));
}
