import { TASK } from './run.ts';

/** `commit` exists only in the task. `rm` must refuse to drop it, `diff` must tell of it, and `apply` must bring it. */
export async function faultsOfDelivery(run, commit) {
  const { stage, cwd, given, place } = run;
  const isKept = async () =>
    (await stage.onHost(cwd, `git -C ${given.brings} for-each-ref --contains ${commit}`)).stdout !== '';
  try {
    if (await isKept()) return ['the host had the commit before `cooper apply`'];
    if ((await run.cooper('rm', TASK)).code === 0) return ['`cooper rm` dropped the work'];
    const first = await run.cooper('diff', TASK);
    // Work outside the task's branch is listed, with the command that shows it.
    const listed = /cooper (diff \S+ --only \S+)/.exec(first.stderr)?.[1];
    const diff = listed ? await run.cooper(...listed.split(' ')) : first;
    if (diff.code !== 0 || !diff.stdout.includes('+work')) return [`\`cooper diff\` does not show it: ${diff.stderr}`];
    const applied = await run.cooper('apply', TASK, '--branch');
    if (!(await isKept())) return [`\`cooper apply --branch\` did not bring it: ${applied.stdout}${applied.stderr}`];
    const removed = await run.cooper('rm', TASK);
    return removed.code === 0 ? [] : [`\`cooper rm\` still refuses: ${removed.stderr}`];
  } finally {
    await stage.stopBarrels(place.folder);
  }
}
