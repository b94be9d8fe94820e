/** Git commands that may write. It is a convenience and no guard: the mounts and the host's checks hold without it. */
import { withGuardedFiles } from './guarded-files.ts';
import { parseInvocation } from './invocation.ts';
import { withOwnConfig } from './own-config.ts';

/** As it was before git.sh set two variables aside. */
function callersEnvironment(): NodeJS.ProcessEnv {
  const { COOPER_NODE_OPTIONS, COOPER_NODE_EXTRA_CA_CERTS, ...env } = process.env;
  return {
    ...env,
    NODE_OPTIONS: COOPER_NODE_OPTIONS || undefined,
    NODE_EXTRA_CA_CERTS: COOPER_NODE_EXTRA_CA_CERTS || undefined,
  };
}

const [program = '', ...argv] = process.argv.slice(2);
const invocation = parseInvocation(program, argv, process.cwd(), callersEnvironment());
withOwnConfig(invocation, () => withGuardedFiles(invocation)).then(
  (code) => (process.exitCode = code),
  (error: Error) => {
    console.error(`cooper: ${error.message}`);
    process.exitCode = 1;
  },
);
