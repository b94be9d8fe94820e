/** The inner sandbox's command line, as plain data. */
import { join } from 'node:path';
import { HOME, GENERATED_DIR, hostNameOf, RUN } from '../../protocol/barrel-paths.ts';
import { HELPER_NODE_FLAGS } from '../programs.ts';
import type { BarrelSpec, Mount, RuntimeInfo } from '../runtime.ts';
import type { HostView } from './view.ts';

const AGENT_DIR = '/opt/agent';
const PROXY_SOCKETS = '/opt/cooper-doors';

/** The descriptors that a barrel is started with, after stdin, stdout and stderr. */
export const FD = { sessions: 3, filter: 4, info: 5 } as const;

export const hostName = (spec: BarrelSpec): string => hostNameOf(spec.key);

export function innerArguments(
  spec: BarrelSpec,
  info: RuntimeInfo,
  view: HostView,
  own: { proxySockets: string; agent?: string; rlimits: string[] },
): string[] {
  const readOnly = (source: string, target = source): Mount => ({ source, target, writable: false });
  const mounts = [
    ...view.folders.map((folder) => readOnly(folder)),
    ...['hosts', 'resolv.conf', 'nsswitch.conf'].map((name) => readOnly(join(spec.generated, name), `/etc/${name}`)),
    // Where other distributions look for the bundle.
    ...['/etc/ssl/cert.pem', '/etc/pki/tls/certs/ca-bundle.crt'].map((target) =>
      readOnly(join(spec.generated, 'ca-bundle.pem'), target),
    ),
    readOnly(own.proxySockets, PROXY_SOCKETS),
    ...(own.agent ? [readOnly(own.agent, AGENT_DIR)] : []),
    ...spec.mounts,
  ].sort((a, b) => (a.target === b.target ? 0 : a.target < b.target ? -1 : 1));
  const env = {
    ...view.env,
    HOME,
    PATH: [...(own.agent ? [`${AGENT_DIR}/bin`] : []), ...view.path].join(':'),
    COOPER_ENTRANCE: PROXY_SOCKETS,
    COOPER_SESSIONS_FD: String(FD.sessions),
  };
  return [
    ...['--unshare-user', '--unshare-pid', '--unshare-ipc', '--unshare-uts', '--unshare-cgroup-try', '--new-session'],
    ...['--uid', `${info.user.uid}`, '--gid', `${info.user.gid}`, '--cap-drop', 'ALL', '--hostname', hostName(spec)],
    ...[
      '--seccomp',
      `${FD.filter}`,
      '--info-fd',
      `${FD.info}`,
      '--proc',
      '/proc',
      '--dev',
      '/dev',
      '--dir',
      RUN,
      '--dir',
      '/var/tmp',
    ],
    ...view.links.flatMap(([target, path]) => ['--symlink', target, path]),
    ...mounts.flatMap(({ source, target, writable }) => [writable ? '--bind' : '--ro-bind', source, target]),
    ...['--dir', '/tmp/.X11-unix', '--chdir', '/'],
    ...Object.entries(env).flatMap(([name, value]) => ['--setenv', name, value]),
    ...['--', ...own.rlimits, info.node, ...HELPER_NODE_FLAGS, `${GENERATED_DIR}/helper.cjs`],
  ];
}
