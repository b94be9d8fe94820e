/**
 * The last layer of a dev container's image. A barrel runs with the host's ids and a home of its own, so this gives it
 * what the image's `remoteUser` has: their files, their shell's variables, and the workspace at the path they expect.
 */
import { fillContainerVariables } from '../../../config/project/devcontainer/variables.ts';
import { whyReserved } from '../../../config/project/reserved.ts';
import { HOME } from '../../../protocol/barrel-paths.ts';
import { quote } from '../../../text/quote.ts';
import type { ContainerUse, RuntimeInfo } from '../../runtime.ts';
import type { Recipe } from '../recipes.ts';

const FOLDER = '/usr/local/lib/cooper-dev-container';
/** The image's own Node.js. Cooper's has taken its place at /usr/local/bin. */
const OWN_NODE = `${FOLDER}/bin`;
const SYSTEM_PATH = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];
const SHELLS_OWN = /^(_|PWD|OLDPWD|SHLVL|HOSTNAME|PS\d|PROMPT_COMMAND|HIST\w+|LS_COLORS|GPG_TTY)$/;

/** Runs in a new barrel. */
export const LINK_HOME = `bash ${FOLDER}/link-home`;

// Outside the home only folders change their owner, since a changed file is copied whole into the layer.
const TAKE_OVER = `owner=$2 link=$3 target=$4
IFS=: read -r name _ uid _ _ home _ < <(getent passwd "$1") || true
case $home in /root | /home/?*)
  [ ! -d "$home" ] || find "$home" -xdev ! -uid "\${owner%:*}" -exec chown -h "$owner" {} +
  ln -sfn "$home" ${FOLDER}/home
esac
if [ "\${uid:-0}" != 0 ]; then
  groups=$(id -G "$name" | sed -E 's/([0-9]+)/-o -gid \\1 -perm -g+w/g')
  find / -xdev -type d ! -gid 0 \\( -uid "$uid" $groups \\) -exec chown "$owner" {} +
  find / -xdev -type d -uid "$uid" -exec chown "$owner" {} +
fi
rm ${OWN_NODE}/passwd
if [ ! -e ${OWN_NODE}/node ] && [ -x /usr/bin/node ]; then ln -s /usr/bin/node ${OWN_NODE}/node; fi
if [ -n "$link" ]; then
  rm -rf "$link"
  mkdir -p "$(dirname "$link")"
  ln -s "$target" "$link"
fi
`;

// Tools such as rustup and mise look for themselves under $HOME.
const LINK_HOME_SCRIPT = `shopt -s dotglob nullglob
home=$(readlink ${FOLDER}/home) || exit 0
link() {
  for path in "$home$1"/*; do
    local name=$1/\${path##*/}
    case $name in
      /.cache | /.ssh | /.gitconfig | /.npmrc | /.bash_history) ;;
      /.config | /.local | /.local/bin | /.local/share | /.local/state) mkdir -p "${HOME}$name" && link "$name" ;;
      *) [ -e "${HOME}$name" ] || [ -z "$(ls -A "$path" 2>/dev/null)" ] || ln -sfn "$path" "${HOME}$name" ;;
    esac
  done
}
link ''
`;

type Variables = Record<string, string>;

/** `image` has the variables of the dev container's own image, and `barrel` those of Cooper's layers on top. */
export function variablesFor(use: ContainerUse, image: Variables, barrel: Variables, shell: Variables = {}): Variables {
  const added = Object.entries(shell).filter(
    ([name, value]) =>
      value !== image[name] && /^[A-Za-z_]\w*$/.test(name) && !SHELLS_OWN.test(name) && !whyReserved(name),
  );
  // Debian's /etc/profile resets PATH, so the shell's may lack what the image put there.
  const own = barrel.PATH?.split(':') ?? SYSTEM_PATH;
  const probed = shell.PATH?.split(':') ?? [];
  const first = probed.slice(
    0,
    Math.max(
      0,
      probed.findIndex((folder) => SYSTEM_PATH.includes(folder)),
    ),
  );
  const PATH = [...first.filter((folder) => !own.includes(folder)), ...own, ...probed].join(':');
  const known = { ...barrel, ...Object.fromEntries(added), HOME, PATH };
  const late = Object.entries(use.env).map(([name, value]) => [name, fillContainerVariables(value, known)] as const);
  const all = Object.fromEntries([...added, ['PATH', PATH], ...late]) as Variables;
  const folders = [...all.PATH!.split(':'), ...SYSTEM_PATH].flatMap((one) =>
    one === '/usr/local/bin' ? [OWN_NODE, one] : one,
  );
  // The image may have its own copy of an agent.
  all.PATH = [...new Set(['/opt/agent/bin', ...folders])].filter(Boolean).join(':');
  return all;
}

export function userRecipe(
  { own, parent }: Record<'own' | 'parent', string>,
  user: string,
  { uid, gid }: RuntimeInfo['user'],
  link: { path: string; target: string } | undefined,
  variables: Variables,
): Recipe {
  const parameters = [user, `${uid}:${gid}`, link?.path ?? '', link?.target ?? ''].map(quote).join(' ');
  const env = Object.entries(variables)
    .filter(([, value]) => !/[\r\n]/.test(value))
    .map(([name, value]) => `${name}="${value.replace(/["\\$]/g, '\\$&')}"`);
  const steps = [
    `FROM ${parent}`,
    'USER root',
    'WORKDIR /',
    `COPY scripts ${FOLDER}`,
    // A COPY must match something, and the image may have no Node.js.
    `COPY --from=${own} /etc/passwd /usr/local/bin/nod[e] ${OWN_NODE}/`,
    `RUN ["bash", "-e", "${FOLDER}/take-over"]`,
  ];
  return {
    dockerfile: [...steps, `ENV ${env.join(' \\\n ')}`, ''].join('\n'),
    files: [
      { name: 'scripts/take-over', content: `set -- ${parameters}\n${TAKE_OVER}` },
      { name: 'scripts/link-home', content: LINK_HOME_SCRIPT },
    ],
  };
}
