/** C21: behind a real Squid that decrypts with a CA of its own and wants a password. */
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startSquid } from '../../bench/peers.js';
import { authorityIn, labAuthority } from '../../harness/authority.ts';
import { describeLab, ORIGIN, RUNTIME, until } from '../../harness/lab.ts';
import { freePort } from '../../harness/ports.ts';
import { useStage } from './stage.ts';

describeLab(
  'a company proxy',
  () => {
    const stage = useStage(
      { whitelisted_domains: ['.example.com'] },
      { env: { NO_PROXY: 'localhost,.inside.example.com' } },
    );
    const read = (file) => readFileSync(file, 'utf8');
    let squid, port, folder, bothCas, shell;

    /** In one session, since a new one would first rebuild its image for the new CA. */
    async function get(...urls) {
      shell.output = '';
      shell.stdin.write(`${urls.map((url) => `curl -s -o /dev/null -w '%{http_code} ' ${url};`).join('')} echo end\n`);
      return (
        await until(
          () => /(.*) end/.exec(shell.output),
          () => shell.output,
        )
      )[1];
    }

    beforeAll(async () => {
      const { cooper } = stage;
      [port, folder] = [await freePort(), `${cooper.root}/squid`];
      const [signerFile, trustedFile] = [authorityIn(`${cooper.root}/company`).caFile, labAuthority().caFile];
      bothCas = cooper.write(`${cooper.root}/both.pem`, read(signerFile) + read(trustedFile));
      const login = `auth_param basic program /usr/lib/squid/basic_fake_auth
      acl staff proxy_auth me@corp
      http_access deny !staff`;
      squid = await startSquid({ folder, host: '0.0.0.0', port, signerFile, trustedFile }, login);
      shell = cooper.start(['cli', 'shell', '-c', 'bash'], { input: 'open' });
      expect(await get('https://direct.example.com/')).toBe('200');
    });
    afterAll(() => void squid?.kill());

    test('its certificates are refused until upstream_ca_file has its CA', async () => {
      await stage.cooper.reconfigure({ upstream_proxy: `http://me%40corp:secret@${ORIGIN}:${port}` });
      expect(await get('https://first.example.com/')).toBe('502');
      await stage.cooper.reconfigure({ upstream_ca_file: bothCas });
      expect(await get('https://first.example.com/')).toBe('200');
    });

    test.each([ORIGIN, '127.0.0.1'])('at %s it carries all but what NO_PROXY names', async (address) => {
      await stage.cooper.reconfigure({
        upstream_ca_file: bothCas,
        upstream_proxy: `http://me%40corp:secret@${address}:${port}`,
      });
      const outside = ['http://plain', '--http1.1 https://one', '--http2 https://two'].map(
        (url) => `${url}.example.com/${address}`,
      );
      expect(await get('https://git.inside.example.com/', ...outside)).toBe('200 200 200 200');
      expect(stage.origin.requests.map(({ headers }) => headers.via?.includes('squid'))).toEqual([
        undefined,
        true,
        true,
        true,
      ]);
      expect(stage.origin.requests.filter(({ headers }) => headers['proxy-authorization'])).toEqual([]);
    });

    if (RUNTIME === 'docker') {
      test('a build goes through it too, and trusts its CA', async () => {
        const { cooper } = stage;
        // The base comes first, since behind a proxy the engine would not use its cached layers.
        await cooper.reconfigure({ upstream_ca_file: bothCas, upstream_proxy: undefined });
        expect(await cooper.sh('true', { cwd: cooper.folder('other') })).toMatchObject({ code: 0 });
        await cooper.reconfigure({ upstream_proxy: `http://me%40corp:secret@${ORIGIN}:${port}` });
        const dockerfile = 'FROM cooper-base\nRUN curl -fsS https://build.example.com/ > /opt/fetched\n';
        cooper.write(`${cooper.configFolder}/cli/fetcher/Dockerfile`, dockerfile);
        expect(await stage.sh('cat /opt/fetched', { tool: 'fetcher' })).toContain('hello from build.example.com/');
        expect(stage.origin.requests).toMatchObject([{ headers: { via: expect.stringContaining('squid') } }]);
      });
    }

    test('a refused login is named in the log', async () => {
      await stage.cooper.reconfigure({ upstream_proxy: `http://${ORIGIN}:${port}` });
      expect(await get('https://last.example.com/')).toBe('502');
      expect((await stage.cooper.log()).at(-1).error).toContain('upstream_proxy responded with 407');
    });
  },
  { needs: ['squid'] },
);
