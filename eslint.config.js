import js from '@eslint/js';
import reactHooks from 'eslint-plugin-react-hooks';
import globals from 'globals';
import typescript from 'typescript-eslint';

const DOCKERODE = { regex: '^dockerode$', message: 'Only src/runtime/docker talks to Docker.' };
const MITM = { regex: '^http-mitm-proxy$', message: 'The library stays behind proxy/http1-server.ts.' };
const RUNTIMES = { regex: '/(docker|bubblewrap)/', message: 'Nothing above src/runtime knows which runtime it has.' };
const UI = { regex: '^(ink|react)$|/ui/', message: 'Only src/cli starts a screen.' };
const IO = {
  regex: '^(node:)?(fs|net|tls|https?|http2|dgram|dns|child_process)(/|$)',
  message: 'This layer does no I/O.',
};
const ONLY_PROTOCOL = {
  regex: '/src/(?!(protocol|policy|streams|text|async)/)|/(ui|bridge)/',
  message: 'Import only src/protocol from here.',
};

/** Imports go one way. A later entry replaces an earlier one for the files that both match. */
const layer = (files, ...patterns) => ({
  files,
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
});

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
    rules: { '@typescript-eslint/explicit-module-boundary-types': 'error', eqeqeq: 'error' },
  },
  {
    files: ['ui/**'],
    plugins: { 'react-hooks': reactHooks },
    rules: { 'react-hooks/rules-of-hooks': 'error', 'react-hooks/exhaustive-deps': 'error' },
  },
  layer(['src/**', 'bridge/**'], DOCKERODE, MITM, RUNTIMES, UI, {
    regex: '/proxy/',
    message: 'Speak to the proxy over the link.',
  }),
  layer(['src/cli/**'], DOCKERODE, MITM, RUNTIMES),
  layer(['src/runtime/**'], DOCKERODE, MITM, UI, {
    regex: '/(supervisor|store|cli)/',
    message: 'Imports go downwards.',
  }),
  layer(['src/runtime/docker/**'], MITM, UI, { regex: '/(supervisor|store|cli)/', message: 'Imports go downwards.' }),
  layer(['src/store/**'], DOCKERODE, UI, IO, {
    regex: '/(supervisor|runtime|cli)/',
    message: 'The store only holds data.',
  }),
  layer(['ui/**'], DOCKERODE, IO, {
    regex: '/src/(supervisor|runtime|barrels|workspace|files|cli|config/(load|save))|/(bridge|proxy)/',
    message: 'The panel reads the store and calls named commands.',
  }),
  layer(['proxy/**', 'images/helper/**'], DOCKERODE, MITM, ONLY_PROTOCOL),
  layer(['proxy/http1-server.ts'], DOCKERODE, ONLY_PROTOCOL),
);
