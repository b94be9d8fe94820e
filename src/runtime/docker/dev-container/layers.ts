/** The layers that a dev container adds below and above Cooper's. Each is worked out only when it must be built. */
import type Docker from 'dockerode';
import { joinLifecycles, lifecycleOf } from '../../../config/project/devcontainer/lifecycle.ts';
import {
  containerVariablesForShell,
  fillFolders,
  fillHostVariables,
} from '../../../config/project/devcontainer/variables.ts';
import { redirects } from '../../../config/project/reserved.ts';
import { isInside } from '../../../files/untrusted.ts';
import { jsonWithHashes } from '../../../text/json-with-hashes.ts';
import type { BuildOptions, ContainerUse, DockerfileBuild, Features, Lifecycle, Prepared } from '../../runtime.ts';
import { LABEL, type Engine } from '../engine.ts';
import type { Recipe } from '../recipes.ts';
import { resolveFeatures } from './feature-order.ts';
import { featureRecipe } from './feature-recipe.ts';
import { parseVariables, probeShell } from './shell-probe.ts';
import { LINK_HOME, userRecipe, variablesFor } from './user-recipe.ts';
import type { Users } from './users.ts';

export interface Image {
  tag: string;
  id: string;
  config: Docker.ImageInspectInfo['Config'];
}

/** What a layer learnt as it was built. It is kept in a label, so that a later start needs no network. */
interface Findings {
  lifecycle?: Lifecycle;
  warnings: string[];
}

const labelled = (recipe: Recipe, findings: Findings): Recipe => ({
  ...recipe,
  labels: { [LABEL.findings]: Buffer.from(JSON.stringify(findings)).toString('base64') },
});

const findingsOf = ({ config }: Image): Findings =>
  JSON.parse(Buffer.from(config.Labels[LABEL.findings]!, 'base64').toString()) as Findings;

export function dockerfileLayer({ dockerfile, files, args }: DockerfileBuild): Recipe {
  const entries = Object.entries(files).map(([name, content]) => ({ name, content, mode: 0o755 }));
  return { dockerfile, files: entries, args, buildKit: true };
}

export function featuresLayer(parent: string, wanted: Features, users: Users, options: BuildOptions): Recipe {
  const resolve = async (): Promise<Recipe> => {
    const { downloadFeature } = await import('./download.ts');
    const { features, warnings } = await resolveFeatures(wanted, (id) => {
      options.progress(`Downloading the feature ${id}`);
      return downloadFeature(id, wanted.locked[id], options);
    });
    const lifecycle = joinLifecycles(features.map(({ metadata }) => lifecycleOf(metadata, String)));
    return labelled(featureRecipe(parent, features, users, options.extraCas), { lifecycle, warnings });
  };
  return {
    ...featureRecipe(parent, [], users, options.extraCas),
    args: { features: jsonWithHashes([wanted, users]) },
    resolve,
  };
}

/** `own` is the dev container's image with its features, and `parent` has Cooper's layers too. */
export function userLayer(
  engine: Engine,
  { own, parent }: Record<'own' | 'parent', Image>,
  use: ContainerUse,
  { remoteUser }: Users,
  { signal }: BuildOptions,
): Recipe {
  // The engine would follow the link, and mount the volume over the workspace.
  const isVolume = (path: string): boolean =>
    Object.keys(parent.config.Volumes ?? {}).some((one) => isInside(one, path) || isInside(path, one));
  const link = use.link && !isVolume(use.link) ? { path: use.link, target: use.workspace } : undefined;
  const recipeWith = (shell?: Record<string, string>): Recipe => {
    const [image, barrel] = [own, parent].map(({ config }) => parseVariables(config.Env ?? []));
    return userRecipe(
      { own: own.id, parent: parent.tag },
      remoteUser,
      engine.info.user,
      link,
      variablesFor(use, image!, barrel!, shell),
    );
  };
  const resolve = async (): Promise<Recipe> => {
    const shell = use.shellFlags ? await probeShell(engine, own.id, remoteUser, use.shellFlags, signal) : {};
    const warnings = [
      ...(shell ? [] : [`the variables of the user ${remoteUser} (the image has no such user, or their shell failed)`]),
      ...(use.link && !link ? [`the workspace at ${use.link} (the image has a volume there)`] : []),
    ];
    return labelled(recipeWith(shell), { warnings });
  };
  return { ...recipeWith(), args: { shell: use.shellFlags ?? '' }, resolve };
}

/** What a barrel needs to know of a project's finished image, and of the layers in it that have findings. */
export function describeProjectImage(
  image: Image,
  { features, user }: { features?: Image; user?: Image },
  workspace: string,
): NonNullable<Prepared['project']> {
  const unset = Object.keys(parseVariables(image.config.Env ?? [])).filter(redirects);
  if (!user) return { unset };
  const findings = [features ?? [], user].flat().map(findingsOf);
  const expand = (text: string): string =>
    containerVariablesForShell(fillHostVariables(fillFolders(text, workspace), workspace, String));
  const all = joinLifecycles(findings.map(({ lifecycle }) => lifecycle));
  const lifecycle = Object.fromEntries(Object.entries(all).map(([key, commands]) => [key, commands.map(expand)]));
  // nvm refuses to work beside a prefix, and an image with its own prefix has that on its PATH.
  const { NVM_DIR, NPM_CONFIG_PREFIX } = parseVariables(user.config.Env ?? []);
  const env = (NVM_DIR ?? NPM_CONFIG_PREFIX) ? { npm_config_prefix: NPM_CONFIG_PREFIX ?? '' } : undefined;
  return { unset, env, lifecycle, homeCommand: LINK_HOME, warnings: findings.flatMap(({ warnings }) => warnings) };
}
