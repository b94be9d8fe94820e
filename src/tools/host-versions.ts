import { spawn } from 'node:child_process';
import { AGENTS } from '../agents/agents.ts';
import { LANGUAGES } from '../languages/languages.ts';

const TIME_LIMIT_MS = 8000;

/** `go version go1.24.10 linux/amd64`, `v22.1.0`, `Python 3.14.0rc1`, `GitHub Copilot CLI 1.0.12.` */
export const versionIn = (output: string): string | undefined =>
  /(?:^|\s)(?:v|go)?(\d+\.\d+(?:\.\d+)?(?:(?:a|b|rc|beta)\d+|-[a-z]+(?:[.-]\w+){0,4})?)(?!\w)/.exec(output)?.[1];

/** The versions of the languages and agents on this machine, by name. `only` limits it to some of them. */
export async function detectHost(only?: string[], timeLimit = TIME_LIMIT_MS): Promise<Record<string, string>> {
  const commands = [
    ...LANGUAGES.map(({ name, versionCommand }) => ({ name, command: versionCommand })),
    ...AGENTS.map(({ name, bin }) => ({ name, command: [bin, '--version'] })),
  ].filter(({ name }) => !only || only.includes(name));
  const found = await Promise.all(
    commands.map(async ({ name, command }) => [name, versionIn(await outputOf(command, timeLimit))] as const),
  );
  return Object.fromEntries(found.flatMap(([name, version]) => (version ? [[name, version]] : [])));
}

/** Empty if the command is missing, fails or is too slow. */
function outputOf([program, ...args]: string[], timeLimit: number): Promise<string> {
  return new Promise((resolve) => {
    // In the root folder, since a workspace's files can pick the version that runs, or make it run something else.
    const child = spawn(program!, args, { cwd: '/', stdio: ['ignore', 'pipe', 'ignore'], detached: true });
    let output = '';
    const finish = (result: string): void => {
      clearTimeout(timer);
      child.stdout.destroy();
      resolve(result);
    };
    const timer = setTimeout(() => {
      try {
        // The whole group: most of these commands are wrappers around another.
        process.kill(-child.pid!, 'SIGKILL');
      } catch {
        // The group exited just before the signal.
      }
      finish('');
    }, timeLimit);
    child.stdout.setEncoding('utf8').on('data', (chunk: string) => (output = (output + chunk).slice(0, 4096)));
    child.on('error', () => finish('')).on('close', (code) => finish(code === 0 ? output : ''));
  });
}
