/** The real git, git-lfs and gh, with a secret and the repository's preset, against a mock that wants the real token. */
import { randomBytes } from 'node:crypto';
import { json, text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { repositoryPreset } from '../../src/config/presets.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { hostShell } from '../harness/repositories.ts';
import { Terminal } from '../harness/terminal.ts';
import { gitHandler } from '../parity/harness/git-server.ts';

const TOKEN = `ghp_${randomBytes(18).toString('hex')}`;
const STORAGE = 'github-cloud.s3.amazonaws.com';
const SIGNED = 'AWS4-HMAC-SHA256 Credential=AKIAOFGITHUB/20260101/us-east-1/s3/aws4_request,Signature=0';
const PULL_REQUEST = { id: 'PR_1', number: 1, title: 'Mend the login', state: 'OPEN', mergeStateStatus: 'CLEAN' };

describeLab(
  'GitHub',
  () => {
    let cooper, origin, host;
    const mutations = [];
    const stored = new Map();
    const remoteRefs = () => host('git -C ../remotes/acme/app.git for-each-ref --format="%(refname) %(subject)"');
    const output = async (script) => {
      const { code, stdout, stderr } = await cooper.sh(`set -e\n${script}`);
      expect(code, stdout + stderr).toBe(0);
      return stdout;
    };

    async function serveApi(request, response) {
      const { query } = await json(request);
      if (query.startsWith('mutation')) mutations.push(query);
      const data = query.includes('PullRequestByNumber') ? { repository: { pullRequest: PULL_REQUEST } } : {};
      response.setHeader('content-type', 'application/json').end(JSON.stringify({ data }));
    }

    /** As GitHub does, it signs a request to S3 for each object, and has an upload confirmed. */
    async function serveBatch(request, response) {
      const { operation, objects } = await json(request);
      const at = (path) => ({ href: `https://${STORAGE}/${path}?actor_id=1`, header: { Authorization: SIGNED } });
      const actionsFor = (oid) =>
        operation === 'upload' ? { upload: at(oid), verify: at(`${oid}/verify`) } : { download: at(oid) };
      response.setHeader('content-type', 'application/json');
      response.end(JSON.stringify({ objects: objects.map((one) => ({ ...one, actions: actionsFor(one.oid) })) }));
    }

    async function serveStorage(request, response) {
      if (request.headers.authorization !== SIGNED) return response.writeHead(403).end();
      if (request.method !== 'GET') stored.set(request.url, await text(request));
      response.end(request.method === 'GET' ? stored.get(request.url) : undefined);
    }

    beforeAll(async () => {
      const secrets = [{ env: 'GH_TOKEN', hosts: ['github.com', 'api.github.com'] }];
      cooper = new Cooper({ secrets, browser_support: false }, { env: { GH_TOKEN: TOKEN } });
      cooper.configure({ rules: repositoryPreset('git@github.com:acme/app.git', cooper.workspace, 'main').rules });
      const serveGit = gitHandler(cooper.folder('remotes'), { uid: cooper.uid, gid: cooper.uid });
      origin = await startOrigin((request, response) => {
        if (request.headers.host === STORAGE) return serveStorage(request, response);
        const [scheme, value = ''] = request.headers.authorization?.split(' ') ?? [];
        if ((scheme === 'Basic' ? atob(value).split(':')[1] : value) !== TOKEN)
          return response.writeHead(401, { 'www-authenticate': 'Basic realm="GitHub"' }).end();
        if (request.url.endsWith('/objects/batch')) return serveBatch(request, response);
        return (request.headers.host === 'github.com' ? serveGit : serveApi)(request, response);
      });
      host = (script) => hostShell(cooper)(cooper.workspace, script);
      host(`git init -qb main; git commit -q --allow-empty -m First; git clone -q --bare . ../remotes/acme/app.git
        git remote add origin git@github.com:acme/app.git`);
      await cooper.up();
    });
    afterAll(() => Promise.all([origin?.close(), cooper?.close()]));

    test('C48: plain git fetches and pushes a branch, a large one too, with no question', async () => {
      await output(`git fetch -q; git switch -qc fix/a; head -c 3000000 /dev/urandom >large
        git add large; git commit -qm Large; git push -qu origin HEAD`);
      expect(remoteRefs()).toContain('refs/heads/fix/a Large');
      expect(host('git config remote.origin.url')).toBe('git@github.com:acme/app.git\n');
      expect((await cooper.log()).at(-1)).toMatchObject({
        reason: 'rule',
        push: { repository: 'acme/app', refs: [{ ref: 'refs/heads/fix/a', change: 'create' }] },
      });
      expect(await output('env; git config --list')).not.toContain(TOKEN);
    });

    test('git-lfs uploads to the storage host, and downloads, with no question', async () => {
      const script = `git lfs install --local >&2; git lfs track '*.bin' >&2; echo content >a.bin; git add -A
        git commit -qm LFS; git push -q >&2; git clone -qb fix/a https://github.com/acme/app.git /tmp/copy; cat /tmp/copy/a.bin`;
      expect(await output(script)).toBe('content\n');
      expect([...stored.values()]).toEqual(['content\n', expect.stringContaining('"oid"')]);
    });

    test('Monitor shows a push to the main branch as its repository and refs, and a denial changes nothing', async () => {
      const panel = new Terminal(cooper);
      try {
        panel.enter('cooper up');
        const pushing = cooper.sh('git push origin HEAD:main HEAD:refs/heads/fix/b');
        const screen = await panel.shows(/Push to +acme\/app/);
        expect(screen).toMatch(/move refs\/heads\/main\s+create refs\/heads\/fix\/b/);
        await cooper.run(['deny', (await cooper.held()).id]);
        expect((await pushing).code).not.toBe(0);
        expect(remoteRefs()).toBe('refs/heads/fix/a LFS\nrefs/heads/main First\n');
      } finally {
        panel.close();
      }
    });

    test('a deletion is held, and goes through once it is approved', async () => {
      const pushing = cooper.sh('git push origin :fix/a');
      const held = await cooper.held();
      expect(held.push.refs).toEqual([{ ref: 'refs/heads/fix/a', change: 'delete' }]);
      await cooper.run(['approve', held.id]);
      expect((await pushing).code).toBe(0);
      expect(remoteRefs()).toBe('refs/heads/main First\n');
    });

    test('`gh pr view` needs no question, and `gh pr merge` is held', async () => {
      expect(await output('gh pr view 1 --json title --jq .title')).toBe('Mend the login\n');
      const merging = cooper.sh('gh pr merge 1 --squash');
      const held = await Promise.race([cooper.held(), merging]);
      expect(held.graphql, held.stderr).toEqual([{ type: 'mutation', fields: ['mergePullRequest'] }]);
      expect(mutations).toEqual([]);
      await cooper.run(['approve', held.id]);
      expect(await merging).toMatchObject({ code: 0 });
      expect(mutations).toHaveLength(1);
    });

    test.each([
      ['github.com/acme/app.git/git-receive-pack', '--git-ref', 'fix/c', 'allow'],
      ['github.com/acme/app.git/git-receive-pack', '--git-ref', ':fix/c', 'ask'],
      ['api.github.com/graphql', '--graphql', 'query', 'allow'],
      ['api.github.com/graphql', '--graphql', 'mutation', 'ask'],
    ])('why POST %s %s %s', async (url, flag, value, action) => {
      expect(await cooper.json('why', 'POST', url, flag, value)).toMatchObject({ action });
    });
  },
  { needs: ['tmux', 'gh', 'git-lfs'] },
);
