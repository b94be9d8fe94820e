/** The Dockerfile that installs features. */
import { quote } from '../../../text/quote.ts';
import type { Entry } from '../archive.ts';
import { UPSTREAM_CA, type Recipe } from '../recipes.ts';
import type { Feature } from './feature-order.ts';
import type { Users } from './users.ts';

const FOLDER = '/tmp/dev-container-features';
const RUNNER = 'cooper-install.sh';

/** The specification's name for an option's variable. */
const variableOf = (option: string): string =>
  option
    .replace(/\W/g, '_')
    .replace(/^[\d_]+/, '_')
    .toUpperCase() || '_';

function runner({ options, metadata }: Feature, { containerUser, remoteUser }: Users): string {
  const defaults = Object.entries(metadata.options).map(([name, option]) => [name, option.default] as const);
  const variables = [
    ...[...defaults, ...Object.entries(options)].map(([name, value]) => `${variableOf(name)}=${quote(value)}`),
    ...Object.entries({ _CONTAINER_USER: containerUser, _REMOTE_USER: remoteUser }).flatMap(([name, user]) => [
      `${name}=${quote(user)}`,
      // An earlier feature may have added the user.
      `${name}_HOME="$(getent passwd ${quote(user)} | cut -d: -f6)"`,
    ]),
  ];
  // Not through `env`, which would not run a script that lacks a #! line.
  return ['cd "$(dirname "$0")"', ...variables.map((one) => `export ${one}`), './install.sh', ''].join('\n');
}

export function featureRecipe(parent: string, features: Feature[], users: Users, extraCas: string): Recipe {
  const files: Entry[] = extraCas ? [{ name: 'upstream.crt', content: extraCas }] : [];
  const steps = features.flatMap((feature, index) => {
    const name = `${index}-${feature.id
      .split('/')
      .at(-1)!
      .replace(/[^\w.-]/g, '_')
      .slice(0, 40)}`;
    const entries = [
      ...feature.entries.filter((one) => one.name !== RUNNER),
      { name: RUNNER, content: runner(feature, users) },
    ];
    files.push({ name }, ...entries.map((entry) => ({ ...entry, name: `${name}/${entry.name}`, mode: 0o755 })));
    return [
      // `$` stays, so that a value can name an earlier variable, as PATH does.
      ...Object.entries(feature.metadata.containerEnv).map(
        ([key, value]) => `ENV ${key}="${value.replace(/["\\]/g, '\\$&')}"`,
      ),
      `COPY ${name} ${FOLDER}/${name}`,
      `RUN sh -e ${FOLDER}/${name}/${RUNNER} && rm -rf ${FOLDER}`,
    ];
  });
  const trust = [
    `COPY upstream.crt ${UPSTREAM_CA}`,
    'RUN ! command -v update-ca-certificates || update-ca-certificates',
  ];
  return { dockerfile: [`FROM ${parent}`, 'USER root', ...(extraCas ? trust : []), ...steps, ''].join('\n'), files };
}
