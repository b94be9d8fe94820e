/** Debian's PostgreSQL, as an image for a project's services and as a server on the host. */
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, readdirSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { docker, scratchFolder, until } from '../harness/lab.ts';

// Like the official image: it starts as root, makes its cluster in a volume, and then drops to its own user.
const DOCKERFILE = String.raw`FROM node:22-bookworm-slim
RUN mkdir -p /etc/postgresql-common && echo 'create_main_cluster = false' > /etc/postgresql-common/createcluster.conf \
 && mkdir -p /tmp/debs/partial && apt-get update -qq && cd /tmp/debs \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
      postgresql-client-15 libxml2 libxslt1.1 libicu72 libuuid1 tzdata \
 && apt-get download -qq postgresql-15 && dpkg -x postgresql-15*.deb / && rm -rf /tmp/debs /var/lib/apt/lists/* \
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

/** Builds the image, unless the lab has it, and returns its name. It needs POSTGRES_PASSWORD, and has psql too. */
export function postgresImage() {
  const name = `lab-postgres:${createHash('sha256').update(DOCKERFILE).digest('hex').slice(0, 8)}`;
  if (!docker('images', '-q', name)) execFileSync('docker', ['build', '-t', name, '-'], { input: DOCKERFILE });
  return name;
}

/** An entry for `services` in cooper.yaml. From the barrel: `psql postgres://postgres:lab@NAME`. */
export const postgresService = () => ({
  image: postgresImage(),
  env: { POSTGRES_PASSWORD: 'lab' },
  ready: 'pg_isready -h 127.0.0.1',
});

const hostPrograms = () => join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').sort().at(-1), 'bin');

/** Puts the host's psql and its libraries in a folder, which is quicker than an image. Returns the command for it. */
export function copyPsql(folder) {
  const psql = join(hostPrograms(), 'psql');
  const libraries = execFileSync('ldd', [psql], { encoding: 'utf8' }).match(/(?<==> )\/\S+/g);
  for (const file of [psql, ...libraries]) copyFileSync(file, join(folder, basename(file)));
  return `LD_LIBRARY_PATH=${folder} ${folder}/psql`;
}

/** A server on the host that trusts the user `postgres`. It listens on `address` alone. */
export async function startPostgres(port, address = '127.0.0.1') {
  const bin = hostPrograms();
  const folder = scratchFolder('postgres');
  const asPostgres = ['--reuid=postgres', '--regid=postgres', '--init-groups'];
  execFileSync('chown', ['postgres', folder]);
  execFileSync('setpriv', [...asPostgres, `${bin}/initdb`, '--no-sync', '-A', 'trust', folder], { cwd: folder });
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
