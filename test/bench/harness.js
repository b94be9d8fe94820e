// The tests' harness, which is TypeScript, for a program that Node.js 20 runs as it is.
import { build } from 'esbuild';
import { fileURLToPath } from 'node:url';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
process.env.COOPER_DIST ??= here('../../dist');

const withoutVitest = {
  name: 'without vitest',
  setup(bundler) {
    bundler.onResolve({ filter: /^vitest$/ }, ({ path }) => ({ path, namespace: 'none' }));
    bundler.onLoad({ filter: /^/, namespace: 'none' }, () => ({ contents: 'module.exports = {};' }));
  },
};
const contents = ['authority', 'cooper', 'lab', 'terminal'].map((name) => `export * from './${name}.ts';`).join('');
const { outputFiles } = await build({
  stdin: { contents, resolveDir: here('../harness') },
  bundle: true,
  platform: 'node',
  format: 'esm',
  write: false,
  plugins: [withoutVitest],
});

export const { authorityIn, Cooper, docker, hasCommand, labAuthority, ORIGIN, quote, sleep, until } = await import(
  `data:text/javascript;base64,${Buffer.from(outputFiles[0].contents).toString('base64')}`
);
