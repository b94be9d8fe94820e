/** The variables that the image's user has in a shell. Version managers such as nvm and rbenv set them there. */
import { abortable } from '../../../async/abortable.ts';
import { lastOutput, removeContainer, type Engine } from '../engine.ts';

const SCRIPT = `IFS=: read -r name _ uid gid _ home shell <<END
$(getent passwd "$1")
END
[ -n "$name" ] || exit
case $shell in */bash | */zsh) ;; *) shell=$(command -v bash || echo /bin/sh) ;; esac
cd "$home" 2>/dev/null
HOME=$home USER=$name timeout -s KILL 30 setpriv --reuid="$uid" --regid="$gid" --init-groups \\
  "$shell" "$2" 'env -0 >/dev/shm/variables' </dev/null >/dev/null 2>&1
[ -s /dev/shm/variables ] && echo "variables $(base64 -w0 /dev/shm/variables)"`;

export const parseVariables = (pairs: string[]): Record<string, string> =>
  Object.fromEntries(pairs.filter((pair) => pair.includes('=')).map((pair) => pair.split(/=(.*)/s)));

/** It runs with no network and no mount. Undefined if there is no such user, or their shell fails. */
export async function probeShell(
  engine: Engine,
  image: string,
  user: string,
  flags: string,
  signal: AbortSignal | undefined,
): Promise<Record<string, string> | undefined> {
  const container = await engine.docker.createContainer({
    Image: image,
    User: '0:0',
    WorkingDir: '/',
    Entrypoint: ['/bin/sh', '-c', SCRIPT, 'probe', user, flags],
    Cmd: [],
    Healthcheck: { Test: ['NONE'] },
    Labels: engine.labels('probe'),
    HostConfig: {
      NetworkMode: 'none',
      CapDrop: ['ALL'],
      CapAdd: ['SETUID', 'SETGID', 'KILL'],
      SecurityOpt: ['no-new-privileges'],
      LogConfig: { Type: 'json-file', Config: { 'max-size': '1m' } },
    },
  });
  try {
    await container.start();
    await abortable(container.wait(), signal);
    const encoded = /^variables (\S+)/m.exec(await lastOutput(container))?.[1];
    return encoded ? parseVariables(Buffer.from(encoded, 'base64').toString().split('\0')) : undefined;
  } finally {
    await removeContainer(engine, container.id);
  }
}
