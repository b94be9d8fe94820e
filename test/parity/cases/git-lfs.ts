const cases = {
  'LFS status and ls-files': { script: 'touch big.bin; git status --short; git lfs ls-files; wc -l big.bin' },
  'LFS switch': { script: 'git switch bigger; wc -l big.bin' },
  'LFS switch over guarded files': { script: 'git switch bigger-guarded; wc -l big.bin' },
  'LFS switch that downloads': { setup: 'rm -r .git/lfs/objects', script: 'git switch bigger; wc -l big.bin' },
  'LFS commit and push a new file': {
    script: 'seq 500 > new.bin; git add -A; git commit -m x; git show HEAD:new.bin; git push -q origin HEAD:new >&2',
  },
  'LFS track': { script: `git lfs track '*.iso'; seq 9 > x.iso; git add -A; git show :x.iso` },
};

export const lfs = Object.fromEntries(
  Object.entries(cases).map(([name, given]) => [name, { fixture: 'lfs', ...given }]),
);
