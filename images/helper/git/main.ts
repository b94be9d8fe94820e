/** Git commands that may write. It is a convenience and no guard: the mounts and the host's checks hold without it. */
import { expandAlias } from './aliases.ts';
import { withGuardedFiles } from './guarded-files.ts';
import { parseInvocation } from './invocation.ts';
import { refreshConfig, withOwnConfig } from './own-config.ts';
import { withWorkTreeRemoval } from './work-tree-removal.ts';
import { refuseUnsharedWorktree } from './worktree-location.ts';

/** As it was before git.sh set two variables aside. */
function callersEnvironment(): NodeJS.ProcessEnv {
  const { COOPER_NODE_OPTIONS, COOPER_NODE_EXTRA_CA_CERTS, ...env } = process.env;
  return {
    ...env,
    NODE_OPTIONS: COOPER_NODE_OPTIONS || undefined,
    NODE_EXTRA_CA_CERTS: COOPER_NODE_EXTRA_CA_CERTS || undefined,
  };
}

/** With only the real git's path, it brings the config and hooks up to date. */
async function main([program = '', ...argv]: string[]): Promise<number> {
  if (argv.length === 0) return refreshConfig(program).then(() => 0);
  const invocation = expandAlias(parseInvocation(program, argv, process.cwd(), callersEnvironment()));
  refuseUnsharedWorktree(invocation);
  return withOwnConfig(invocation, () => withWorkTreeRemoval(invocation, () => withGuardedFiles(invocation)));
}

main(process.argv.slice(2)).then(
  (code) => (process.exitCode = code),
  (error: Error) => {
    console.error(`cooper: ${error.message}`);
    process.exitCode = 1;
  },
);
