/** Real clients in a real barrel. */
import * as grpc from '@grpc/grpc-js';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { labAuthority } from '../../harness/authority.ts';
import { describeLab, ORIGIN, until } from '../../harness/lab.ts';
import { listen } from '../../harness/ports.ts';
import { useStage } from './stage.ts';

const OPEN = 'https://open.example.com';

describeLab('protocols', () => {
  const stage = useStage({ whitelisted_domains: ['open.example.com', ORIGIN] });

  test('C1: a program that ignores HTTPS_PROXY is held like any other', async () => {
    const fetched = stage.sh(
      `env -u HTTPS_PROXY -u https_proxy node -e "fetch('https://held.example.com/a').then((r) => r.text()).then(console.log)"`,
    );
    await stage.answer('approve', 'https://held.example.com/a');
    expect(await fetched).toBe('hello from held.example.com/a');
    expect(await stage.curl(`--noproxy '*' http://open.example.com/`)).toEqual(['200']);
  });

  test('C2: openssl in strict mode, curl, git and node trust the proxy with no set-up', async () => {
    const strict = (target, check, more = '') =>
      `openssl s_client -proxy "\${HTTPS_PROXY#http://}" -connect ${target}:443 ${check} ${target} -x509_strict -purpose sslserver -verify_return_error ${more} </dev/null >/dev/null 2>&1; echo $?`;
    stage.origin.handle = ({ url }, response) =>
      response.end(url.includes('/info/refs') ? `${'a'.repeat(40)}\trefs/heads/main\n` : 'ok\n');
    const output = await stage.sh(`${strict('open.example.com', '-verify_hostname')}; ${strict(ORIGIN, '-verify_ip')}
      ${strict(`${'a'.repeat(60)}.${'b'.repeat(60)}.example.com`, '-verify_hostname')}
      ${strict('open.example.com', '-verify_hostname', '-no-CAfile -no-CApath -no-CAstore')}
      curl -s ${OPEN}; git ls-remote ${OPEN}/repo.git | cut -f2
      node -e "https.get('${OPEN}', (answer) => answer.pipe(process.stdout))"`);
    expect(output.split('\n')).toEqual(['0', '0', '0', '1', 'ok', 'refs/heads/main', 'ok']);
  });

  test('C3 and C5: each event arrives at once, and a cut stream is a failure', async () => {
    for (const version of ['1.1', '2']) {
      let source;
      stage.origin.handle = (_request, response) => (source = response).write('data: 0\n\n');
      const session = stage.cooper.start(['cli', 'shell', '-c', `curl -sN --http${version} ${OPEN}/events`]);
      for (const event of [0, 1, 2]) {
        await until(() => session.output.includes(`data: ${event}`));
        source.write(`data: ${event + 1}\n\n`);
      }
      source.destroy();
      expect([18, 56, 92]).toContain((await session.done).code);
    }
  });

  test('C4: the origin gets the same path, headers and bytes', async () => {
    stage.origin.handle = async (request, response) => response.end(gunzipSync(await buffer(request)));
    const headers = `-H 'Content-Encoding: gzip' -H 'Expect: 100-continue' -H 'X-Two: a' -H 'X-Two: b'`;
    const output = await stage.sh(
      `seq 100000 | gzip | curl -s --http1.1 -X POST -T - ${headers} '${OPEN}/@scope%2fname' | cmp - <(seq 100000) && echo same`,
    );
    expect(output).toBe('same');
    expect(stage.origin.requests).toMatchObject([
      { url: '/@scope%2fname', headers: { 'transfer-encoding': 'chunked', expect: '100-continue', 'x-two': 'a, b' } },
    ]);
  });

  test('G7: a WebSocket waits for its approval', async () => {
    const server = new WebSocketServer({ noServer: true });
    stage.origin.upgrade = (...upgrade) =>
      server.handleUpgrade(...upgrade, (peer) => peer.on('message', (text) => peer.send(text)));
    const talk = `${stage.program('websocket')} wss://held.example.com`;
    const output = stage.sh(`${talk}/no; ${talk}/yes`);
    await stage.answer('deny', '/no');
    await stage.answer('approve', '/yes');
    expect([await output, stage.arrived()]).toEqual([
      'Unexpected server response: 403\nping',
      ['held.example.com/yes'],
    ]);
  });

  test('`inspect: false` shows the origin’s own certificate, and carries other protocols', async () => {
    const database = await listen((socket) => (socket.write('welcome\n'), socket.pipe(socket)), { host: ORIGIN });
    onTestFinished(database.stop);
    await stage.cooper.reconfigure({
      rules: [
        { action: 'allow', host: 'pinned.example.com', inspect: false },
        { action: 'allow', host: 'db.example.com', port: database.port, inspect: false },
      ],
    });
    const ca = stage.cooper.write(`${stage.cooper.workspace}/pin.pem`, readFileSync(labAuthority().caFile));
    const pinned = `--cacert ${ca} --capath /nonexistent`;
    const fronted = `${pinned} --connect-to ::pinned.example.com:443 ${OPEN}/fronted`;
    const lines = [
      `${pinned} https://pinned.example.com/`,
      `${pinned} --noproxy '*' https://pinned.example.com/`,
      `${pinned} ${OPEN}`,
      fronted,
    ];
    expect(await stage.curl(...lines)).toEqual(['200', '200', '000', '000']);
    expect(stage.arrived()).toEqual(['pinned.example.com/', 'pinned.example.com/']);
    expect((await stage.cooper.log('--host', 'open.example.com')).at(-1).error).toContain('pins certificates');
    expect(await stage.sh(`echo query | socat -t10 - TCP:db.example.com:${database.port}`)).toBe('welcome\nquery');
    expect((await stage.cooper.log()).at(-1)).toMatchObject({
      method: 'CONNECT',
      url: `tcp://db.example.com:${database.port}`,
    });
  });

  test('MCP: rules, Monitor and the log know the tool that is called', async () => {
    const ran = [];
    stage.origin.handle = async (request, response) => {
      const server = new McpServer({ name: 'lab', version: '1' });
      for (const name of ['read_file', 'write_file', 'drop_table']) {
        server.registerTool(name, {}, () => (ran.push(name), { content: [{ type: 'text', text: `ran ${name}` }] }));
      }
      const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
      await server.connect(transport);
      await transport.handleRequest(request, response);
    };
    const rule = (action, mcp_tools) => ({ action, host: 'mcp.example.com', path: '/mcp', mcp_tools });
    await stage.cooper.reconfigure({ rules: [rule('allow', ['read_*']), rule('deny', ['drop_table'])] });
    const output = stage.sh(`${stage.program('mcp')} https://mcp.example.com/mcp read_file drop_table write_file`);
    expect(await stage.answer('approve', '/mcp')).toMatchObject({ mcp: ['write_file'] });
    expect((await output).split('\n')).toEqual(['3 tools', 'ran read_file', '403', 'ran write_file']);
    expect(ran).toEqual(['read_file', 'write_file']);
    const calls = (await stage.cooper.log()).filter(({ mcp }) => mcp).map(({ mcp, decision }) => `${mcp} ${decision}`);
    expect(calls).toEqual(['read_file allowed', 'drop_table denied', 'write_file allowed']);
  });

  test('gRPC: calls, streams and trailers pass, and each stream meets the rules', async () => {
    const server = new grpc.Server();
    onTestFinished(() => server.forceShutdown());
    const serve = (name, type, handler) => server.register(`/lab.Echo/${name}`, handler, Buffer.from, String, type);
    for (const name of ['Say', 'Drop']) serve(name, 'unary', ({ request }, done) => done(null, `${request}!`));
    serve('Fail', 'unary', (_call, done) => done({ code: grpc.status.NOT_FOUND, details: 'no such thing' }));
    serve('Chat', 'bidi', (call) => call.on('data', (text) => call.write(`${text}!`)).on('end', () => call.end()));
    const { key, cert } = labAuthority().certificate('grpc.example.com');
    const identity = grpc.ServerCredentials.createSsl(null, [
      { private_key: Buffer.from(key), cert_chain: Buffer.from(cert) },
    ]);
    const port = await promisify(server.bindAsync.bind(server))(`${ORIGIN}:0`, identity);
    const where = { host: 'grpc.example.com', port };
    await stage.cooper.reconfigure({
      rules: [
        { action: 'allow', ...where },
        { action: 'deny', ...where, path: '/*/Drop' },
      ],
    });
    const { stdout, stderr } = await stage.cooper.sh(`${stage.program('grpc')} grpc.example.com:${port}`);
    expect(JSON.parse(stdout), stderr).toMatchObject([
      'hi!',
      ['1!', '2!', '3!'],
      { code: grpc.status.NOT_FOUND, details: 'no such thing' },
      { code: grpc.status.PERMISSION_DENIED },
    ]);
  });
});
