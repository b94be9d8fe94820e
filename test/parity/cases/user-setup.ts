/** The package managers' settings in the user's home. */
export const SETUP_FILES = {
  '.npmrc': '@corp:registry=https://npm.corp.example/\r\nsave-exact=true\n',
  '.config/pip/pip.conf':
    '[global]\nindex-url = https://pypi.corp.example/simple\nextra-index-url =\n  https://a.example/\n  https://b.example/\n',
};

const only = 'workspace';

export const setup = {
  "npm's registry, scopes and preferences": { only, script: 'npm config get registry @corp:registry save-exact' },
  'a setting of npm that the barrel adds': {
    only,
    script: [
      'npm config set init-license=MIT',
      'npm config get init-license @corp:registry; npm config delete init-license',
    ],
  },
  "pip's indexes": { only, script: '/usr/bin/python3 -m pip config list | grep "^global.*index-url"' },
};
