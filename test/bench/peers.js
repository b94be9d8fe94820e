// Other decrypting proxies: the benchmark's peers, and the tests' company proxy.
import { spawn } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** Puts the CA that signs for the peer, and the one that it verifies origins by, where its own user can read them. */
function prepare({ folder, signerFile, trustedFile }, signerName) {
  mkdirSync(folder, { recursive: true });
  chmodSync(folder, 0o777);
  const key = readFileSync(join(dirname(signerFile), 'ca.key'), 'utf8');
  writeFileSync(join(folder, signerName), readFileSync(signerFile, 'utf8') + key);
  writeFileSync(join(folder, 'trusted.pem'), readFileSync(trustedFile));
}

/** `prefix` is a command that runs it elsewhere, such as in another network namespace. */
async function start({ prefix = [] }, argv, ready) {
  const [command, ...args] = [...prefix, ...argv];
  const child = spawn(command, args, { env: { ...process.env, PYTHONUNBUFFERED: '1' } });
  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (text) => (output = (output + text).slice(-8000)));
  for (let tries = 0; !ready.test(output); tries++) {
    if (tries < 600 && child.exitCode === null) await sleep(50);
    else throw (child.kill(), new Error(`${argv[0]} did not start: ${output}`));
  }
  return child;
}

/** Squid with SSL bump. Its access log is `access.log` in `folder`. `more` is configuration that comes first. */
export function startSquid(options, more = '') {
  const { folder, host, port } = options;
  prepare(options, 'signer.pem');
  const configuration = `${more}
    http_port ${host}:${port} ssl-bump tls-cert=${folder}/signer.pem generate-host-certificates=on
    sslcrtd_program /usr/lib/squid/security_file_certgen
    tls_outgoing_options cafile=${folder}/trusted.pem
    acl step1 at_step SslBump1
    ssl_bump peek step1
    ssl_bump bump all
    http_access allow all
    cache deny all
    # With the default of 512 KB, Squid 5 drops the connection of an upload that outruns it.
    client_request_buffer_max_size 1 GB
    pinger_enable off
    pid_filename none
    visible_hostname peer
    access_log stdio:${folder}/access.log
    cache_log /dev/null
    shutdown_lifetime 0 seconds
  `;
  writeFileSync(join(folder, 'squid.conf'), configuration.replace(/^ +/gm, ''));
  return start(options, ['squid', '-N', '-d1', '-n', `peer${process.pid}`, '-f', `${folder}/squid.conf`], /Accepting/);
}

export function startMitmdump(options) {
  const { folder, host, port } = options;
  prepare(options, 'mitmproxy-ca.pem');
  const settings = {
    confdir: folder,
    listen_host: host,
    listen_port: port,
    ssl_verify_upstream_trusted_ca: `${folder}/trusted.pem`,
    stream_large_bodies: '1',
    flow_detail: 0,
    block_global: false,
  };
  const args = Object.entries(settings).flatMap(([name, value]) => ['--set', `${name}=${value}`]);
  return start(options, ['mitmdump', ...args], /listening/i);
}
