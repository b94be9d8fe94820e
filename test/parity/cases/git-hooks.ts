const hook = (path, body) => `printf '#!/bin/sh\\n${body}\\n' > ${path}; chmod +x ${path}`;
const NOTE = 'echo ran >> ran.log';
const COMMIT = 'echo x > b.txt; git commit -qam x; cat ran.log';
const INSTALL = `npm install >&2; ${COMMIT}`;

export const hooks = {
  'a hook that the barrel installs': `${hook('.git/hooks/pre-commit', NOTE)}; ${COMMIT}`,
  'a hook that lasts through a restart': { script: [hook('.git/hooks/pre-commit', NOTE), COMMIT], restart: true },
  'core.hooksPath': `mkdir hooks; ${hook('hooks/pre-commit', NOTE)}; git config core.hooksPath hooks; ${COMMIT}`,
  "the user's pre-commit hook": { setup: hook('.git/hooks/pre-commit', NOTE), script: COMMIT },
  "the user's hook that refuses": { setup: hook('.git/hooks/commit-msg', 'exit 1'), script: COMMIT, code: 1 },
  "the user's post-checkout hook, over guarded files": {
    setup: hook('.git/hooks/post-checkout', 'cat .envrc'),
    script: 'git switch -q other 2>&1',
  },
  'husky 8': { fixture: 'husky8', script: INSTALL },
  'husky 9': { fixture: 'husky9', script: INSTALL },
  'husky 9 that the user has installed': { fixture: 'husky9', setup: 'npm install', script: INSTALL },
  lefthook: { fixture: 'lefthook', script: INSTALL },
};
