/** The user's global settings. Those of every case are in harness/fixtures.ts. */
export const settings = {
  'global ignores, with add -A and clean': {
    setup: 'echo TOKEN=1 > .env.local',
    script: 'echo TOKEN=2 > sub/.env.local; touch c.txt; git add -A; git commit -m x; git clean -fd',
  },
  'core.excludesFile': {
    global: '[core]\nexcludesFile = ~/more-ignores',
    script: 'touch x.private .env.local; git add -A',
  },
  'global attributes': String.raw`printf 'a\r\n' | tee x.bat > x.dat; git add -A; git diff --cached; git ls-files --eol x.*`,
  'core.attributesFile': { global: '[core]\nattributesFile = ~/more-attributes', script: 'git merge plain-clash' },
  'autocrlf, over guarded files': { global: '[core]\nautocrlf = true', script: 'git switch other; git status --short' },
  aliases: 'echo x > a.txt; git st; git save',
  'an alias that changes guarded files': 'git co other',
  'settings of diff, log and status': {
    global: '[diff]\nnoprefix = true\ncontext = 1\n[log]\ndate = iso\n[status]\nshort = true\n[core]\nabbrev = 12',
    script: 'echo x >> a.txt; git diff; git log -1; git status',
  },
  'push.autoSetupRemote': { global: '[push]\nautoSetupRemote = true', script: 'git switch -c feat; git push' },
};
