import { homedir, release } from 'node:os';
import { findAgent } from '../agents/agents.ts';
import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { messageOf, UserError } from '../errors.ts';
import { CHECKS, toolCheck } from '../proof/checks.ts';
import { Prompts } from '../proof/prompts.ts';
import { Trial } from '../proof/trial.ts';
import { maskUrl } from '../text/masking.ts';
import { printable } from '../text/printable.ts';
import { openRuntime } from '../runtime/select.ts';
import { createSupervisor } from '../supervisor/wiring.ts';
import { listTools } from '../tools/catalog.ts';
import { VERSION } from '../version.ts';
import { showUpdates } from './terminal/updates.ts';

/** The report is meant for pasting: no key, no password in a URL, and no user name. */
function fitToPaste(text: string): string {
  const home = homedir();
  return printable(
    maskUrl(text.replace(/\s*\n\s*/g, ' '))
      .replace(/(\/\/)[^/@\s]+@/g, '$1***@')
      .replaceAll(home.length > 1 ? home : '\0', '~'),
  );
}

export async function run(installation: Installation, { prompt }: { prompt?: boolean }): Promise<number> {
  const updates = showUpdates();
  const count = { passed: 0, failed: 0 };
  const interruption = new AbortController();
  const report = async (name: string, remedy: string, work: () => Promise<string>): Promise<boolean> => {
    const [passed, text] = await work().then(
      (seen) => [true, seen] as const,
      (error: unknown) => [false, messageOf(error)] as const,
    );
    updates.done();
    count[passed ? 'passed' : 'failed']++;
    console.log(
      `${passed ? 'ok  ' : 'FAIL'}  ${name.padEnd(10)} ${fitToPaste(text)}${passed ? '' : `\n      ${'remedy'.padEnd(10)} ${remedy}`}`,
    );
    return passed;
  };
  const check: typeof report = async (...args) => !interruption.signal.aborted && report(...args);

  console.log(`Cooper ${VERSION}, Node.js ${process.version}, ${process.platform} ${release()} ${process.arch}\n`);
  let trial: Trial | undefined;
  const interrupt = (): void => (interruption.abort(), trial?.supervisor.quit());
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  const configured = await check('settings', 'Correct the file. `cooper config check` tests it.', async () => {
    const { config, warnings } = loadConfig(installation);
    trial = new Trial(installation, config, createSupervisor, updates.progress);
    return warnings[0] ?? 'the configuration is valid';
  });
  if (configured && trial) {
    const own = trial;
    const { config } = own;
    const started = await check('engine', 'Do what the message says, and run `cooper proof` again.', async () => {
      const selection = await openRuntime(own.installation, config);
      const { name, version, limits, architecture } = selection.runtime.info;
      await own.start(selection);
      return `${name} ${version} on ${architecture} (${selection.why}), limits by ${limits}; the proxy runs`;
    });
    const tools = listTools(installation, config).filter(({ kind, enabled }) => enabled && kind !== 'shell');
    for (const { name, remedy, run } of started ? [...CHECKS, ...tools.map(toolCheck)] : [])
      await check(name, remedy, () => run(own));
    await report('teardown', 'Remove what is left with `docker rm -f`.', () =>
      own.close().then(() => 'its containers, networks and files are gone'),
    );
    const agents = tools.flatMap(({ name }) => findAgent(name) ?? []);
    if (prompt && started && !interruption.signal.aborted) {
      const prompts = new Prompts(installation, interruption.signal);
      const ready = await check('prompts', 'Do what the message says, and run `cooper proof --prompt` again.', () =>
        agents.length > 0
          ? prompts.start()
          : Promise.reject(new UserError('No agent is enabled. `cooper AGENT` enables one.')),
      );
      for (const agent of ready ? agents : []) {
        const remedy = `Sign in with \`cooper ${agent.name}\`, or export its key. \`cooper log\` shows what was denied.`;
        await check(agent.name, remedy, () => prompts.send(agent));
      }
      await report('teardown', 'Run `cooper down`.', () => prompts.close());
    }
    if (interruption.signal.aborted) return 130;
  }
  console.log(`\n${count.passed} checks passed, and ${count.failed} failed.`);
  return count.failed > 0 ? 1 : 0;
}
