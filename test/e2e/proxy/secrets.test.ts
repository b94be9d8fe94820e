/** Secrets stay out of a barrel, and other people's credentials do not pass unseen. */
import { randomBytes } from 'node:crypto';
import { spawnSync } from 'node:child_process';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { describeLab } from '../../harness/lab.ts';
import { useStage } from './stage.ts';

const [TOKEN, SECOND] = [0, 1].map(() => `lab_${randomBytes(20).toString('hex')}`);
const API = 'https://api.example.com';
const BEARER = '-H "Authorization: Bearer $LAB_TOKEN"';

describeLab('secrets', () => {
  const secrets = [
    { env: 'LAB_TOKEN', hosts: ['api.example.com'] },
    { env: 'LAB_SECOND', hosts: ['api.example.com'], from_command: 'echo "$SECOND_ON_HOST"' },
  ];
  const stage = useStage(
    { secrets, whitelisted_domains: ['api.example.com', 'other.example.com'] },
    { env: { LAB_TOKEN: TOKEN, SECOND_ON_HOST: SECOND } },
  );
  const sent = () => stage.origin.requests.map(({ headers }) => headers.authorization);

  test('G16: the value is added for its own host, over TLS, and nowhere else', async () => {
    const placeholder = await stage.sh('echo $LAB_TOKEN');
    expect(placeholder).toHaveLength(TOKEN.length);
    expect(placeholder).not.toBe(TOKEN);
    const urls = [`--http1.1 ${API}`, `--http2 ${API}`, 'http://api.example.com', 'https://other.example.com'];
    await stage.curl(...urls.map((url) => `${BEARER} ${url}`));
    expect(sent()).toEqual([TOKEN, TOKEN, placeholder, placeholder].map((value) => `Bearer ${value}`));
  });

  test('C19: two tokens for one host, one of them inside git’s Basic authentication', async () => {
    stage.origin.handle = ({ headers }, response) =>
      response.writeHead(headers.authorization ? 200 : 401, { 'WWW-Authenticate': 'Basic realm="git"' }).end();
    await stage.sh(
      `git ls-remote https://git:$LAB_SECOND@api.example.com/repo.git; curl -s ${BEARER} -H "X-Api-Key: $LAB_SECOND" ${API}`,
    );
    expect(sent()).toContain(`Basic ${btoa(`git:${SECOND}`)}`);
    expect(stage.origin.requests.at(-1).headers).toMatchObject({
      authorization: `Bearer ${TOKEN}`,
      'x-api-key': SECOND,
    });
  });

  test('G16: an echo comes back with the placeholder, from a header, a split or a compressed body', async () => {
    stage.origin.handle = ({ url, headers: { authorization: echo } }, response) => {
      response.setHeader('X-Echo', echo);
      if (url === '/gzip') return response.setHeader('Content-Encoding', 'gzip').end(gzipSync(echo));
      response.write(echo.slice(0, 25));
      setTimeout(() => response.end(echo.slice(25)), 30);
    };
    const output = await stage.sh(
      `for version in 1.1 2; do curl -si --compressed --http$version ${BEARER} ${API}/split ${API}/gzip; done`,
    );
    expect(sent()).toEqual(Array(4).fill(`Bearer ${TOKEN}`));
    expect(output).not.toContain(TOKEN);
    expect(output.split(await stage.sh('echo $LAB_TOKEN'))).toHaveLength(9);
  });

  test('G16: a WebSocket handshake gets the value, and its messages do not bring it back', async () => {
    const server = new WebSocketServer({ noServer: true, perMessageDeflate: { threshold: 0 } });
    stage.origin.upgrade = (request, socket, head) =>
      server.handleUpgrade(request, socket, head, (peer) =>
        peer.on('message', (text) => peer.send(`${text} ${request.headers.authorization}`)),
      );
    const [echo, placeholder] = (
      await stage.sh(`${stage.program('websocket')} wss://api.example.com/; echo $LAB_TOKEN`)
    ).split('\n');
    expect([sent(), echo]).toEqual([[`Bearer ${TOKEN}`], `ping Bearer ${placeholder}`]);
  });

  test('G17: another credential for the same host is held, even under a grant', async () => {
    const statuses = stage.curl(
      `${BEARER} ${API}/mine`,
      `-H 'X-Api-Key: not-the-users' ${API}/header`,
      `'${API}/query?key=not-the-users'`,
    );
    const held = await stage.answer('approve', '/header', '--for', '1m');
    expect(held.marks.map(({ kind }) => kind)).toContain('credential');
    expect(JSON.stringify(held)).not.toContain('not-the-users');
    await stage.answer('deny', '/query');
    expect(await statuses).toEqual(['200', '200', '403 denied']);
    expect(stage.arrived()).toEqual(['api.example.com/mine', 'api.example.com/header']);
  });

  test('G16: the value is in no file, process, log or screen, where the placeholder is found', async () => {
    await stage.curl(`${BEARER} ${API}/last`);
    // The patterns come on stdin, so that the search does not find itself.
    const search = `cat > /tmp/patterns; echo $LAB_TOKEN > ~/note; grep -rlsaFf /tmp/patterns -D skip --exclude=patterns \\
      /proc/[0-9]*/environ /proc/[0-9]*/cmdline /etc /run /tmp "$HOME" "$(dirname "$COOPER_NOTE")" "$PWD"`;
    expect(await stage.sh(search, { input: `${TOKEN}\n${SECOND}\n` })).toBe('');
    expect(await stage.sh(search, { input: await stage.sh('echo $LAB_TOKEN') })).toMatch(/environ[^]*note/);

    const log = JSON.stringify(await stage.cooper.log());
    const onDisk = (...texts) =>
      String(spawnSync('grep', ['-rlsaF', '-D', 'skip', texts.join('\n'), stage.cooper.root]).stdout);
    expect([onDisk(TOKEN, SECOND), onDisk(`${API}/last`)]).toEqual(['', expect.stringContaining('audit')]);
    for (const text of [log, stage.cooper.panel.output]) {
      expect(text).toContain('/last');
      expect(text).not.toMatch(RegExp(`${TOKEN}|${SECOND}|not-the-users`));
    }
  });
});
