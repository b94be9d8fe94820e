import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, RUNTIME } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { Terminal } from '../harness/terminal.ts';
import { MISLABELLED_NODE, TAMPERED_GO, upstreams, VERSIONS } from '../lab/upstreams.ts';
import { imagesOf } from './built-images.ts';

const pinned = (versions) => ({
  ai_tools: [{ name: 'claude', enabled: false }],
  programming_tools: Object.entries(versions).map(([name, version]) => ({
    name,
    mode: 'pin',
    pinned_version: version,
  })),
});

/** Sends `initialize`, as an editor does, and prints the answer's capabilities. */
const EDITOR = `
const [command, ...args] = process.argv.slice(2);
const server = require('child_process').spawn(command, args, { stdio: ['pipe', 'pipe', 'inherit'] });
const params = { processId: null, rootUri: 'file://' + process.cwd(), capabilities: {} };
const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'initialize', params });
server.stdin.write('Content-Length: ' + body.length + '\\r\\n\\r\\n' + body);
server.stdout.on('data', (data) => /"id": ?1,/.test(data) && (console.log(String(data)), server.kill()));`;

const FETCH_IN_JAVA = `
public class Fetch {
  public static void main(String[] args) throws Exception {
    System.out.write(new java.net.URL("https://example.com/").openStream().readAllBytes());
    System.out.flush();
  }
}`;

if (RUNTIME === 'docker')
  describeLab(
    'languages',
    () => {
      let cooper, origin;
      const output = async (script) => {
        const { code, stdout, stderr } = await cooper.sh(`set -e\n${script}`);
        expect(code, stderr).toBe(0);
        return stdout;
      };

      beforeAll(async () => {
        origin = await startOrigin(await upstreams());
        const whitelisted_domains = ['example.com', 'pypi.org', 'files.pythonhosted.org'];
        // The lab has no checksum database for its stand-in for gopls.
        const env = { GONOSUMDB: 'golang.org/x/tools/gopls' };
        cooper = new Cooper({ ...pinned(VERSIONS), whitelisted_domains, browser_support: false }, { env, uid: 501 });
        const { code, stderr } = await cooper.run(['build']);
        expect(code, stderr).toBe(0);
        await cooper.up();
      });
      afterAll(async () => {
        await cooper?.close();
        await origin?.close();
      });

      test('the pinned versions are the ones in a barrel, though newer ones are listed', async () => {
        expect(await output('go env GOVERSION; node --version; python --version')).toBe(
          `go${VERSIONS.go}\nv${VERSIONS.node}\nPython ${VERSIONS.python}\n`,
        );
      });

      test('package managers and language servers are there, at the versions that config.json tells', async () => {
        const { implicit_tools } = JSON.parse(readFileSync(join(cooper.configFolder, 'config.json'), 'utf8'));
        const commands = { 'python-lsp-server': 'pylsp', typescript: 'tsc' };
        const real = implicit_tools.filter(({ name }) => name !== 'gopls');
        const lines = await output(real.map(({ name }) => `${commands[name] ?? name} --version`).join('\n'));
        expect(lines.trim().split('\n')).toEqual(real.map((tool) => expect.stringContaining(tool.container_version)));
        expect(real).toHaveLength(7);
        expect(await output('gopls 2>&1; npm --version; pip --version')).toMatch(/stand-in for gopls\n10\..*\npip /);
      });

      test.each(['typescript-language-server --stdio', 'pyright-langserver --stdio', 'pylsp'])(
        '%s answers an editor',
        async (command) => {
          cooper.write(join(cooper.workspace, 'editor.cjs'), EDITOR);
          expect(await output(`node editor.cjs ${command}`)).toContain('definitionProvider');
        },
      );

      test('Go builds a program, and its cache is under the config folder', async () => {
        cooper.write(join(cooper.workspace, 'main.go'), 'package main\n\nfunc main() { println(6 * 7) }\n');
        expect(await output('go run main.go 2>&1')).toBe('42\n');
        expect(readdirSync(join(cooper.projectFolder('cache'), 'go-build'))).toContain('README');
      });

      test('C2: pip installs through the proxy, and Python verifies it strictly', async () => {
        await output('pip install --no-compile --no-warn-script-location python-lsp-server');
        const fetch = (trust) =>
          `python -c "import ssl, urllib.request as r; c = ${trust}; c.verify_flags |= ssl.VERIFY_X509_STRICT; ` +
          `print(r.urlopen('https://example.com/', context=c).read().decode(), end='')"`;
        expect(await output(fetch('ssl.create_default_context()'))).toBe('an origin\n');
        const control = await cooper.sh(fetch('ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)'));
        expect(control.stderr).toContain('CERTIFICATE_VERIFY_FAILED');
      });

      test('C2: a Java that brings its own trust store trusts the proxy', async () => {
        const javac = realpathSync(execFileSync('sh', ['-c', 'command -v javac'], { encoding: 'utf8' }).trim());
        const inWorkspace = (command, ...args) =>
          execFileSync(join(javac, '..', command), args, { cwd: cooper.workspace });
        cooper.write(join(cooper.workspace, 'Fetch.java'), FETCH_IN_JAVA);
        inWorkspace('javac', 'Fetch.java');
        inWorkspace('jlink', '--add-modules', 'java.base,jdk.crypto.ec', '--output', 'jre');
        expect(await output('jre/bin/java Fetch')).toBe('an origin\n');
        const control = await cooper.sh('jre/bin/java -Djavax.net.ssl.trustStore=jre/lib/security/cacerts Fetch');
        expect(control.stderr).toContain('PKIX path building failed');
      });

      test("a folder's own version is offered once, and its barrels then have it", async () => {
        const other = new Cooper({ ...pinned({}), browser_support: false }, { uid: 501 });
        other.write(join(other.workspace, '.nvmrc'), '\ufeffv18.20.8\r\n');
        await other.up();
        const terminal = new Terminal(other);
        onTestFinished(async () => (terminal.close(), await other.close()));
        expect((await other.sh('node --version')).stdout).toMatch(/^v22/);
        terminal.enter("cooper cli shell -c 'echo first $(node --version)'");
        await terminal.shows("Install Node.js 18.20.8 (.nvmrc) for this folder's barrels? [Y/n]");
        terminal.press('Enter');
        await terminal.shows('first v18.20.8', 170_000);
        terminal.enter("cooper cli shell -c 'echo second $(node --version)'");
        await terminal.shows('second v18.20.8');
        expect((await other.sh('node --version', { cwd: other.folder('elsewhere') })).stdout).toMatch(/^v22/);
      });

      test.each([
        ['does not match its checksum', { go: TAMPERED_GO }, /\n +The checksum of \S+go1.19.7\S+ is not the one/],
        ['holds another version', { node: MISLABELLED_NODE }, /\n +The download is not version v18.20.7/],
        ['is not listed', { python: '3.11.1' }, /no download of Python 3.11.1. Pin another version, such as 3.11.2/],
      ])('a download that %s makes no image', async (_, versions, message) => {
        const other = new Cooper(pinned(versions));
        onTestFinished(() => other.close());
        expect(await other.run(['build'])).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
        expect(imagesOf(other)).not.toHaveProperty('cooper-base');
      });
    },
    { needs: ['zip', 'unzip', 'javac'] },
  );
else
  describeLab('languages, with no images', () => {
    test('none is looked up or installed, and build says so', async () => {
      const cooper = new Cooper(pinned({ go: '9.9.9' }));
      onTestFinished(() => cooper.close());
      expect(await cooper.run(['build'])).toMatchObject({ code: 0, stderr: expect.stringContaining('own languages') });
    });
  });
