/** OpenSSH's own server and agent, with keys made for the test. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ORIGIN, scratchFolder, until } from '../harness/lab.ts';

export function makeKey(file, comment = 'lab key') {
  execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', comment, '-f', file]);
  const fingerprint = execFileSync('ssh-keygen', ['-lf', file], { encoding: 'utf8' }).split(' ')[1];
  return { file, fingerprint, publicKey: readFileSync(`${file}.pub`, 'utf8').trim() };
}

function closer(child, folder) {
  const ended = once(child, 'exit');
  return async () => {
    child.kill();
    await ended;
    rmSync(folder, { recursive: true, force: true });
  };
}

/** An sshd that lets `key` in as root. `settings` are further lines of its configuration. */
export async function startSshd({ port, address = ORIGIN, settings = [] }) {
  const folder = scratchFolder('sshd');
  const [hostKey, key] = [makeKey(join(folder, 'host')), makeKey(join(folder, 'user'))];
  const lines = [
    ...settings,
    `ListenAddress ${address}:${port}`,
    `HostKey ${hostKey.file}`,
    `AuthorizedKeysFile ${key.file}.pub`,
    // The scratch folder is the home, so that a login reads nothing of the machine's.
    `SetEnv HOME=${folder}`,
    'PermitUserRC no',
    'PidFile none',
    'StrictModes no',
    'UsePAM yes',
    'AuthenticationMethods publickey',
  ];
  writeFileSync(join(folder, 'config'), `${lines.join('\n')}\n`);
  mkdirSync('/run/sshd', { recursive: true });
  const server = spawn('/usr/sbin/sshd', ['-D', '-e', '-f', join(folder, 'config')]);
  const sshd = { folder, port, key, hostKey, log: '', close: closer(server, folder) };
  server.stderr.on('data', (chunk) => (sshd.log += chunk));
  await until(
    () => sshd.log.includes('Server listening'),
    () => `sshd: ${sshd.log}`,
  );
  return sshd;
}

/** An ssh-agent that holds these keys. With `uid`, it runs as that user, since it answers no other but root. */
export async function startSshAgent(keys, uid = process.getuid()) {
  const folder = scratchFolder('agent');
  const socket = join(folder, 'socket');
  const other = uid !== process.getuid();
  if (other) execFileSync('chown', [`${uid}`, folder]);
  const agent = spawn('ssh-agent', ['-D', '-a', socket], { stdio: 'ignore', ...(other && { uid, gid: uid }) });
  await until(() => existsSync(socket), 'ssh-agent');
  const env = { PATH: process.env.PATH, SSH_AUTH_SOCK: socket };
  for (const { file } of keys) execFileSync('ssh-add', ['-q', file], { env });
  return { socket, close: closer(agent, folder) };
}
