/** Pieces of Dockerfile that the languages share. */
import type { Toolchain } from './language.ts';

export const run = (...commands: string[]): string => `RUN ${commands.join(' \\\n && ')}`;

export const declare = (variables: string[]): string[] => variables.map((name) => `ARG ${name}`);

const fail = (message: string): string => `{ echo '${message}' >&2; exit 1; }`;

/** Unpacks the archive's one top folder as `folder`, once its checksum is the one that the upstream lists. */
export function unpack({ url, sha256 }: Toolchain, folder: string): string[] {
  return [
    `curl --fail --silent --show-error --location --proto-redir =https --retry 2 --output /tmp/toolchain '${url}'`,
    `{ echo '${sha256}  /tmp/toolchain' | sha256sum --check --status || ${fail(
      `The checksum of ${url} is not the one that its publisher lists. Nothing was installed.`,
    )}; }`,
    `mkdir -p ${folder}`,
    `tar --extract --file /tmp/toolchain --directory ${folder} --strip-components 1 --no-same-owner`,
    'rm /tmp/toolchain',
  ];
}

/** Fails the build unless `command` prints exactly `expected`. */
export const assertOutput = (command: string, expected: string): string =>
  `{ [ "$(${command})" = '${expected}' ] || ${fail(`The download is not version ${expected}.`)}; }`;

export const NPM_VARIABLES = ['NPM_CONFIG_REGISTRY'];

export const NPM_FLAGS = [
  // With --prefix alone, npm would look for the image's own settings under that folder.
  '--globalconfig /usr/local/etc/npmrc',
  // Its own pauses would make a failure, such as an untrusted CA, take five minutes to show.
  '--fetch-retry-mintimeout 1000 --fetch-retry-maxtimeout 2000',
  '--no-audit --no-fund --no-update-notifier',
].join(' ');

/** Installs with the image's own Node.js, since the user's may be too old for these packages. */
export function npmInstall(folder: string, packages: string[]): string[] {
  const flags = `--prefix ${folder} --cache /tmp/npm ${NPM_FLAGS}`;
  return [`PATH=/usr/local/bin:$PATH npm install ${flags} ${packages.join(' ')}`, 'rm -rf /tmp/npm'];
}

/** A command in `bin` that runs a script from `npmInstall`, on the image's own Node.js for the same reason. */
export function wrapperScript(folder: string, name: string, bin: string): string {
  const script = `exec /usr/local/bin/node ${folder}/node_modules/.bin/${name} "$@"`;
  return `printf '%s\\n' '#!/bin/sh' '${script}' >${bin}/${name} && chmod 755 ${bin}/${name}`;
}
