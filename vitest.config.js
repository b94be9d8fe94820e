import { defineConfig } from 'vitest/config';

const e2e = (name, env, include = ['test/e2e/**/*.test.ts']) => ({
  test: { name, env, include, fileParallelism: false, testTimeout: 120_000, hookTimeout: 600_000 },
});

export default defineConfig({
  test: {
    reporters: ['default', './test/harness/skips.ts'],
    projects: [
      { test: { name: 'unit', include: ['test/{unit,ui}/**/*.test.{ts,tsx}'], testTimeout: 30_000 } },
      e2e('e2e', {}),
    ],
  },
});
