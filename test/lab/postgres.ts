/** Debian's PostgreSQL, as an image for a project's services and as a server on the host. */
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, copyFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { docker, scratchFolder, until } from '../harness/lab.ts';

// Like the official image: it starts as root, makes its cluster in a volume, and then drops to its own user.
const DOCKERFILE = String.raw`FROM node:22-bookworm-slim
ADD files.tar /
RUN ldconfig /usr/lib/postgresql/libraries \
 && useradd --system --create-home --home-dir /var/lib/postgresql postgres \
 && install -d -o postgres -m 700 /var/lib/postgresql/data /var/run/postgresql
ENV PATH=/usr/lib/postgresql/15/bin:$PATH PGDATA=/var/lib/postgresql/data
RUN printf '%s\n' '#!/bin/bash -e' \
    '[ $UID != 0 ] || { chown postgres $PGDATA; exec setpriv --reuid=postgres --regid=postgres --init-groups $0; }' \
    '[ -s $PGDATA/PG_VERSION ] || { initdb --no-sync --auth-host=scram-sha-256 --pwfile=<(echo "$POSTGRES_PASSWORD");' \
    '  echo "host all all all scram-sha-256" >> $PGDATA/pg_hba.conf; }' \
    'exec postgres -c listen_addresses=0.0.0.0 -c fsync=off -c jit=off -c shared_buffers=16MB' > /start && chmod 755 /start
VOLUME /var/lib/postgresql/data
STOPSIGNAL SIGINT
CMD ["/start"]
`;

const hostPrograms = () => join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').sort().at(-1), 'bin');

function copyLibraries(programs, folder) {
  const libraries = execFileSync('ldd', programs, { encoding: 'utf8' }).match(/(?<==> )\/\S+/g);
  // The C library must stay the one that belongs to the image's loader.
  for (const file of libraries.filter((path) => !/lib[cm]\.so/.test(path)))
    copyFileSync(file, join(folder, basename(file)));
}

/** Builds the image, unless the lab has it, and returns its name. It needs POSTGRES_PASSWORD, and has psql too. */
export function postgresImage() {
  const name = `lab-postgres:${createHash('sha256').update(DOCKERFILE).digest('hex').slice(0, 8)}`;
  if (docker('images', '-q', name)) return name;
  // From the host's own package, which is many times quicker than apt.
  const context = scratchFolder('postgres-image');
  const programs = ['postgres', 'initdb', 'psql', 'pg_isready'].map((program) => join(hostPrograms(), program));
  copyLibraries(programs, context);
  const pack = `tar -cf files.tar --transform 's#^lib#usr/lib/postgresql/libraries/&#' lib* --exclude bitcode ${programs.join(' ')} /usr/lib/postgresql/15/lib /usr/share/postgresql/15 /usr/share/zoneinfo && rm lib*`;
  execFileSync('sh', ['-c', pack], { cwd: context, stdio: 'pipe' });
  writeFileSync(join(context, 'Dockerfile'), DOCKERFILE);
  docker('build', '-t', name, context);
  rmSync(context, { recursive: true });
  return name;
}

/** An entry for `services` in cooper.yaml. From the barrel: `psql postgres://postgres:lab@NAME`. */
export const postgresService = () => ({
  image: postgresImage(),
  env: { POSTGRES_PASSWORD: 'lab' },
  ready: 'pg_isready -h 127.0.0.1',
});

/** Puts the host's psql and its libraries in a folder, which is quicker than an image. Returns the command for it. */
export function copyPsql(folder) {
  const psql = join(hostPrograms(), 'psql');
  copyFileSync(psql, join(folder, 'psql'));
  copyLibraries([psql], folder);
  return `LD_LIBRARY_PATH=${folder} ${folder}/psql`;
}

/** A server on the host that trusts the user `postgres`. It listens on `address` alone. */
export async function startPostgres(port, address = '127.0.0.1') {
  const bin = hostPrograms();
  const folder = scratchFolder('postgres');
  const asPostgres = ['--reuid=postgres', '--regid=postgres', '--init-groups'];
  execFileSync('chown', ['postgres', folder]);
  execFileSync('setpriv', [...asPostgres, `${bin}/initdb`, '--no-sync', '-A', 'trust', folder], { cwd: folder });
  appendFileSync(join(folder, 'pg_hba.conf'), 'host all all samenet trust\n');
  const options = ['-D', folder, '-k', folder, '-h', address, '-p', `${port}`, '-F'];
  const server = spawn('setpriv', [...asPostgres, `${bin}/postgres`, ...options], { cwd: folder, stdio: 'ignore' });
  const ended = once(server, 'exit');
  await until(() => spawnSync(`${bin}/pg_isready`, ['-h', address, '-p', `${port}`]).status === 0, 'PostgreSQL');
  return {
    async close() {
      server.kill('SIGINT');
      await ended;
      rmSync(folder, { recursive: true });
    },
  };
}
