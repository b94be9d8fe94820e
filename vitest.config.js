import { defineConfig } from 'vitest/config';

const files = (names) => names.map((name) => `test/e2e/${name}.test.ts`);

/** What does not depend on the runtime, or needs an image, runs once. */
const DOCKER_ONLY = files(['build', 'toolchains', 'remote']);
const ONCE = files(['install', 'config-command', 'wizard', 'proxy/wire', 'proxy/faults']);
const BY_USER = files(['barrels', 'proxy/isolation']);

// One file at a time, since each takes the lab's ports 80 and 443.
const e2e = (name, groupOrder, env, selection) => ({
  test: {
    name,
    env,
    include: files(['**/*']),
    ...selection,
    fileParallelism: false,
    sequence: { groupOrder },
    testTimeout: 180_000,
    hookTimeout: 600_000,
  },
});

const as = (COOPER_RUNTIME, COOPER_UID) => ({ COOPER_RUNTIME, COOPER_UID });

const matrix = [
  e2e('docker, root', 1, as('docker', '0'), { exclude: ONCE }),
  e2e('bubblewrap, user', 2, as('bubblewrap', '501'), { exclude: DOCKER_ONLY }),
  e2e('docker, user', 3, as('docker', '501'), { include: BY_USER }),
  e2e('bubblewrap, root', 4, as('bubblewrap', '0'), { include: BY_USER }),
];

export default defineConfig({
  test: {
    reporters: ['default', './test/harness/skips.ts'],
    globalSetup: './test/harness/setup.ts',
    projects: [
      { test: { name: 'unit', include: ['test/{unit,ui}/**/*.test.{ts,tsx}'], testTimeout: 60_000 } },
      ...(process.env.LAB_ORIGIN && !process.env.COOPER_RUNTIME ? matrix : [e2e('e2e', 1, {})]),
    ],
  },
});
