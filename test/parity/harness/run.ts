/** Runs a case on the host and in a barrel. Both start from a new copy at the same path, so nothing needs translating. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HIDDEN } from './fixtures.ts';

export const TASK = 'parity';
const STATE = readFileSync(new URL('state.sh', import.meta.url), 'utf8');
const SEPARATOR = '\n--- state ---\n';

// A task is a clone of one checkout: it has a branch of its own, nothing staged, and no ignored file.
const AS_A_TASK = `git switch -qc cooper/${TASK}; git reset -q; git clean -qfdX :/`;

const lines = (text) => text.split('\n').filter(Boolean);

export class Run {
  static #count = 0;

  /** `mode` is `workspace` or `task`. */
  constructor(stage, given, mode) {
    Object.assign(this, { stage, given, place: stage.place(`case-${++Run.#count}`) });
    this.task = mode === 'task' ? TASK : undefined;
    this.cwd = join(this.place.folder, given.workspace ?? 'project');
    if (given.global) stage.addGlobalSettings(this.place.folder, given.global);
  }

  async #prepare(more = '') {
    const { folder, remotes, url, prelude } = this.place;
    const from = await this.stage.fixture(this.given.fixture ?? 'repository');
    await this.stage.must(
      this.stage.folders,
      `${prelude} rm -rf ${folder} ${remotes}; cp -a ${from.folder} ${folder}; cp -a ${from.remotes} ${remotes}
      cd ${folder}/project
      if [ -d .git ]; then
        find .git -name config -type f -exec sed -i 's|${from.url}|${url}|' {} +
        find . -name .git -prune -execdir git update-index -q --refresh ';'
      fi
      cooper() { ${this.stage.program} "$@"; }
      ${this.given.setup ?? ''}
      cd ${this.cwd}; ${more}`,
    );
  }

  /** A task has only its own checkout. */
  get #readState() {
    const top = this.task ? this.cwd.replace(/\/sub$/, '') : this.place.folder;
    return `cd ${top}\n${STATE}`;
  }

  get #readRemotes() {
    return `cd ${this.place.remotes}; for name in *.git; do
      [ ! -d $name ] || git -C $name for-each-ref --format="remote $name %(refname) %(objectname)"
    done; find . -name 'lfs-*' -printf 'remote %p\n'`;
  }

  /** `inTask` is the state as it was read in the task's barrel, where hidden files cannot be looked at. */
  async #state(inTask) {
    const script = inTask === undefined ? `${this.#readState}\n${this.#readRemotes}` : this.#readRemotes;
    const facts = lines(`${inTask ?? ''}\n${await this.stage.must(this.stage.folders, script)}`);
    const isMasked = (fact) => this.task && /^(file|content) /.test(fact) && HIDDEN.test(fact);
    // A task has refs of Cooper's, and holds its own git folder even where the workspace is a submodule.
    const isTasksOwn = (fact) => this.task && / ref refs\/cooper\/|^git \. config core\.worktree=/.test(fact);
    return facts.filter((fact) => !isMasked(fact) && !isTasksOwn(fact));
  }

  /** Gives `{code, stdout, stderr, state}`. */
  async onHost(steps = this.given.script) {
    await this.#prepare(this.task ? AS_A_TASK : '');
    const script = [steps].flat().map((step) => `(${step}\n)`);
    const result = await this.stage.onHost(this.cwd, this.place.prelude + script.join('\n'));
    return { ...result, state: await this.#state() };
  }

  async #step(step) {
    const { cwd, task } = this;
    const script = this.place.prelude + step;
    if (!task) return this.stage.cooper.sh(script, { cwd });
    const withState = `(${script}\n); code=$?; printf %s '${SEPARATOR}'\n${this.#readState}\nexit $code`;
    const result = await this.stage.cooper.sh(withState, { cwd, task });
    const [stdout, inTask = ''] = result.stdout.split(SEPARATOR);
    return { ...result, stdout, inTask };
  }

  cooper(...args) {
    return this.stage.cooper.run(args, { cwd: this.cwd });
  }

  /** As `onHost`, with `held` and `alerts`. `before` is the state before the step numbered `readBefore`. */
  async inBarrel(readBefore) {
    const { stage, given, place } = this;
    await this.#prepare('[ ! -f cooper.yaml ] || cooper trust --yes');
    const visit = stage.watch(place.folder, given.held === 'approve');
    const steps = [given.script].flat();
    const outcome = { stdout: '', stderr: '' };
    try {
      let last = readBefore === 0 && this.task ? await this.#step(':') : {};
      for (const [index, step] of steps.entries()) {
        if (index > 0 && given.restart) await stage.stopBarrels(place.folder);
        if (index === readBefore) outcome.before = await this.#state(last.inTask);
        last = await this.#step(step);
        Object.assign(outcome, { code: last.code, isLastStep: index === steps.length - 1 });
        outcome.stdout += last.stdout;
        outcome.stderr += last.stderr;
        if (last.code !== 0) break;
      }
      outcome.state = await this.#state(last.inTask);
    } finally {
      await stage.stopBarrels(place.folder);
    }
    return { ...outcome, held: visit.held, alerts: visit.alerts };
  }
}
