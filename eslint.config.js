import js from '@eslint/js';
import reactHooks from 'eslint-plugin-react-hooks';
import globals from 'globals';
import typescript from 'typescript-eslint';

const DELETIONS = ['node:fs', 'node:fs/promises'].map((name) => ({
  name,
  importNames: ['rm', 'rmSync', 'rmdir', 'rmdirSync', 'unlink', 'unlinkSync'],
  message: 'Delete through src/files/remove.ts, and add the place to docs/data-safety.md.',
}));

const SWALLOWED = [
  "CallExpression[callee.property.name='catch'] > Identifier.arguments[name='ignore']",
  "CallExpression[callee.property.name='catch'] > ArrowFunctionExpression > Identifier.body[name='undefined']",
  "CallExpression[callee.property.name='catch'] > ArrowFunctionExpression > BlockStatement[body.length=0]",
].map((selector) => ({ selector, message: 'Handle the error, or catch only the one that you expect.' }));

// The layers are checked by .dependency-cruiser.js.
export default typescript.config(
  { ignores: ['dist*/'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-expressions': ['error', { allowShortCircuit: true }] },
  },
  {
    files: ['{src,ui,proxy,bridge,images}/**'],
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      eqeqeq: 'error',
      // An error can then be ignored only in a `catch` block, where `no-empty` asks for a comment.
      'no-restricted-syntax': ['error', ...SWALLOWED],
    },
  },
  {
    files: ['{src,ui,bridge}/**'],
    ignores: ['src/files/remove.ts'],
    rules: { 'no-restricted-imports': ['error', { paths: DELETIONS }] },
  },
  {
    files: ['ui/**'],
    plugins: { 'react-hooks': reactHooks },
    rules: { 'react-hooks/rules-of-hooks': 'error', 'react-hooks/exhaustive-deps': 'error' },
  },
);
