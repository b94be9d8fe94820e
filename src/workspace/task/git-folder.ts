/** Makes the git folder of a new clone: the user's objects, refs and harmless settings. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { ensureBelow } from '../../files/untrusted.ts';
import { git } from '../git.ts';
import { readGitFile, resolveLinks, tryStat } from '../links.ts';
import type { Repository } from '../repository.ts';
import type { Checkout } from './checkout.ts';
import { copyHooks } from './hooks.ts';
import { GIVEN_REFS } from './script-prelude.ts';
import { cloneSettings } from './settings.ts';

interface Copy {
  repository: Repository;
  checkout: Checkout;
  /** The new work tree, and its git folder. */
  clone: string;
  gitFolder: string;
  base: string | undefined;
  /** The branch to start on. A submodule has none, and keeps the user's HEAD. */
  branch: string | undefined;
  signal: AbortSignal;
}

/** It writes git's small files itself, since a process for each would slow every new task. */
export async function copyGitFolder(copy: Copy): Promise<void> {
  const { repository, checkout, clone, gitFolder, base, branch, signal } = copy;
  const options = ['--quiet', '--mirror', '--no-hardlinks', '--template='];
  if (tryStat(join(repository.common, 'objects/info/alternates'))) options.push('--dissociate');
  const env = { GIT_DEFAULT_REF_FORMAT: 'files', GIT_NO_LAZY_FETCH: '1' };
  // A barrel may have written a submodule's settings, and an include there could name any file.
  const listing = checkout.run(['config', '--local', branch ? '--includes' : '--no-includes', '--list', '-z']);
  const cloning = git('/', ['-c', 'clone.defaultRemoteName=origin', 'clone', ...options, repository.root, gitFolder], {
    env,
    signal,
  });
  await Promise.allSettled([listing, cloning]);
  await cloning;

  const write = (name: string, text: string): void => {
    mkdirSync(dirname(join(gitFolder, name)), { recursive: true });
    writeFileSync(join(gitFolder, name), text, 'latin1');
  };
  const read = (name: string): string =>
    tryStat(join(gitFolder, name)) ? readFileSync(join(gitFolder, name), 'latin1') : '';
  const users = (name: string, folder = repository.common): string | undefined =>
    resolveLinks(folder, name).links.length > 0 ? undefined : readGitFile(join(folder, name));

  const own = read('config').replace(/^\[remote "origin"\]\n(\t.*\n)*/m, '');
  write(
    'config',
    own.replace('bare = true', 'bare = false\n\tlogallrefupdates = true') +
      cloneSettings((await listing).toString('latin1')),
  );
  if (!branch) {
    writeFileSync(join(clone, '.git'), `gitdir: ${relative(clone, gitFolder)}\n`, { flag: 'wx' });
    await git('/', ['config', '--file', join(gitFolder, 'config'), 'core.worktree', relative(gitFolder, clone)], {
      signal,
    });
  }

  const head = branch && `refs/heads/${branch}`;
  const isKept = (ref: string): boolean =>
    /^refs\/(heads|tags|remotes|notes|replace)\//.test(ref) &&
    !`${head}/`.startsWith(`${ref}/`) &&
    !ref.startsWith(`${head}/`);
  const refs = read('packed-refs')
    .split('\n')
    .filter((line) => isKept(line.split(' ')[1] ?? ''));
  write(GIVEN_REFS, [...refs, ...(base ? [`${base} HEAD`] : []), ''].join('\n'));
  // A mirror turns a remote's HEAD into a plain ref.
  const plain = refs.filter((line) => {
    const ref = line.split(' ')[1]!;
    const target = /^refs\/remotes\/.+\/HEAD$/.test(ref) && users(ref);
    if (!target || !/^ref: refs\/remotes\/[!-~]+$/.test(target)) return true;
    write(ref, `${target}\n`);
    return false;
  });
  write('packed-refs', [...plain, ''].join('\n'));

  const current = /^ref: (.+)$/.exec(users('HEAD', repository.gitFolder) ?? '')?.[1];
  const target = head ?? (refs.includes(`${base} ${current}`) ? current : undefined);
  write('HEAD', `${target ? `ref: ${target}` : base}\n`);
  if (head && base) write(head, `${base}\n`);
  copyHooks(repository.common, gitFolder);
  for (const name of ['exclude', 'attributes']) {
    const text = users(`info/${name}`);
    if (text !== undefined || name === 'exclude')
      writeFileSync(join(ensureBelow(gitFolder, 'info'), name), `${text ?? ''}\n`);
  }
}
