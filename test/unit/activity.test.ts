import { describe, expect, test } from 'vitest';
import { initialActivity, needsTicks, nextActivity, shownActivity } from '../../src/supervisor/agents/activity.ts';

const RESULT = { side: false, callsTools: false, tools: [], question: false, failed: false, cancelled: false };
const calling = (name) => ({ callsTools: true, tools: [name] });
const FAILED = { failed: true };
const CANCELLED = { failed: true, cancelled: true };

/** A barrel on a clock of its own. `history` has each activity that the user was shown. */
class Barrel {
  now = 0;
  state = initialActivity(0);
  history = [];
  session = undefined;

  constructor(tool = 'claude') {
    this.tool = tool;
  }

  emit(event) {
    this.state = nextActivity(this.state, event, this.now);
    const { activity } = shownActivity(this.state);
    if (activity !== (this.history.at(-1) ?? 'idle')) this.history.push(activity);
    return this;
  }

  run(session) {
    this.session = session && { id: '1', label: this.tool, ...session };
    return this.emit({ type: 'sessions', tool: this.tool, sessions: this.session ? [this.session] : [] });
  }

  interactive = () => this.run({ screen: { interactive: true, busy: false, submits: 0 } });
  oneOff = () => this.run({ screen: { interactive: false, busy: false, submits: 0 } });
  screen = (change) => this.run({ ...this.session, screen: { ...this.session.screen, ...change } });
  enter = () => this.screen({ submits: this.session.screen.submits + 1 });
  prompt = () => this.enter().screen({ busy: true });
  still = () => this.wait(2).screen({ busy: false });
  exit = (exitCode = 0) => this.run({ ...this.session, exitCode });
  hold = (held) => this.emit({ type: 'held', held });
  start = (side = false) => this.emit({ type: 'started', side });
  end = (outcome) => this.emit({ type: 'ended', ...RESULT, ...outcome });
  turn = (outcome = {}) => this.start(outcome.side).wait(1).end(outcome);

  wait(seconds) {
    for (const until = this.now + seconds * 1000; this.now < until;) {
      this.now += 250;
      if (needsTicks(this.state)) this.emit({ type: 'tick' });
    }
    return this;
  }
}

const working = () => new Barrel().interactive().prompt();
const done = () => working().turn().still().wait(5);
const withPrompt = () => new Barrel().run({ screen: { interactive: false, submits: 1 } }).screen({ interactive: true });
const HOUR = 3600;

describe('an interactive agent', () => {
  test.each([
    ['that was only opened', '', () => new Barrel().interactive().turn({ side: true })],
    ['that is slow to start', 'working idle', () => new Barrel().oneOff().wait(30).screen({ interactive: true })],
    ['that is slow to take up its prompt', 'working done', () => withPrompt().wait(15).turn()],
    ['that has a prompt and no login', 'working waiting', () => withPrompt()],
    ['in a long tool call', 'working', () => working().turn(calling('Bash'))],
    ['whose title comes during a tool call', 'working', () => working().turn(calling('Bash')).turn({ side: true })],
    ['whose response takes long', 'working', () => working().start().still()],
    ['that has finished', 'working done', () => working().turn(calling('Bash')).wait(600).turn().still()],
    ['whose subagent ends first', 'working', () => working().turn().wait(30).turn(calling('Bash'))],
    ['that ends on a question', 'working waiting', () => working().turn({ question: true }).still()],
    ['that then suggests a reply', 'working waiting', () => working().turn({ question: true }).turn().still()],
    ['that drops a suggestion', 'working done', () => working().turn().turn(CANCELLED).still()],
    ['with a dialog, however it moves', 'working waiting', () => working().turn(calling('AskUserQuestion'))],
    ['that stands still in a tool call', 'working waiting', () => working().turn(calling('Bash')).still()],
    ['that retries', 'working done', () => working().turn(FAILED).wait(40).turn().still()],
    ['that gives up', 'working waiting', () => working().turn(FAILED).still()],
    ['that the user interrupts', 'working idle', () => working().turn(CANCELLED).still()],
    ['with a clock on its screen', 'working done', () => working().turn()],
    ['that writes a recap when done', 'working done', () => done().wait(180).turn()],
    ['that is typed into when done', 'working done', () => done().prompt().wait(10).still()],
    ['that takes a follow-up', 'working done working done', () => done().prompt().turn().still()],
    ['that wakes by itself', 'working done working', () => done().screen({ busy: true }).turn(calling('Bash'))],
    ['that the user quits when done', 'working done', () => done().run(undefined)],
    ['that the user quits at work', 'working idle', () => working().turn(calling('Bash')).run(undefined)],
    ['that crashes, detached', 'working done', () => working().turn(calling('Bash')).exit(1)],
    ['that is adopted at work', 'working', () => new Barrel().run({ screen: { interactive: true, busy: true } })],
    ['whose provider cannot be read', 'working done', () => working().wait(600).still()],
  ])('%s: %s', (_name, history, play) => expect(play().wait(HOUR).history.join(' ')).toBe(history));

  test('is done within seconds, and then needs no timer', () => {
    const barrel = working().turn().still().wait(2);
    expect([barrel.history.at(-1), needsTicks(barrel.state)]).toEqual(['done', false]);
  });

  test('is done while a server runs beside it', () => {
    const barrel = working().turn().still();
    const sessions = [barrel.session, { id: '2', label: 'npm run dev', screen: null }];
    expect(barrel.emit({ type: 'sessions', tool: 'claude', sessions }).wait(5).history).toEqual(['working', 'done']);
  });

  test('goes on after a dialog is answered', () => {
    const barrel = working().turn(calling('ask_user')).still().wait(5);
    expect([barrel.state.inDialog, barrel.prompt().state.inDialog]).toEqual([true, false]);
    barrel.turn().still().wait(5);
    expect(barrel.history).toEqual(['working', 'waiting', 'working', 'done']);
  });
});

describe('a command with no prompt', () => {
  const oneOff = () => new Barrel().oneOff();
  const piped = () => new Barrel().run({ attached: 'a pipe', screen: null });
  const earlier = () => new Barrel().run({});
  test.each([
    ['in a long tool call, with a still screen', 'working', () => oneOff().turn(calling('Bash'))],
    ['that retries', 'working', () => oneOff().turn(FAILED)],
    ['that exits', 'working done', () => oneOff().turn().wait(30).exit()],
    ['that fails before any request', 'working done', () => oneOff().exit(1)],
    ['that stays after its result', 'working done', () => oneOff().turn().wait(600).exit()],
    ['on a pipe', 'working done', () => piped().turn().run(undefined)],
    ['that prints its version', 'working idle', () => piped().run(undefined)],
    ['whose last response is reported after its exit', 'working done', () => piped().start().run(undefined).end()],
    ['that is a detached build', 'working done', () => new Barrel('shell').run({ label: 'make', screen: null }).exit()],
    ['that is Cooper’s own', '', () => new Barrel().run({ label: 'task review', attached: 'a pipe', screen: null })],
    ['that is a detached shell', '', () => new Barrel('shell').oneOff()],
    ['of an earlier helper, in a tool call', 'working', () => earlier().turn(calling('Bash'))],
    ['of an earlier helper, twice', 'working done working done', () => earlier().turn().wait(9).turn()],
  ])('%s: %s', (_name, history, play) => expect(play().wait(HOUR).history.join(' ')).toBe(history));
});

describe('a held request', () => {
  test('is waiting at once, for as long as it is held, and the work then goes on', () => {
    const barrel = working().turn(calling('Bash')).hold(true);
    expect(barrel.history).toEqual(['working', 'waiting']);
    expect(barrel.still().wait(300).hold(false).wait(5).history).toEqual(['working', 'waiting', 'working']);
  });

  test('gives back a former `done` with its time, so that it is not announced again', () => {
    const barrel = done();
    const before = shownActivity(barrel.state);
    expect(shownActivity(barrel.hold(true).wait(9).hold(false).state)).toEqual(before);
  });
});

test('whatever happens, an agent ends its work at most once for each time that it is given some', () => {
  let seed = 1;
  const pick = (items) => items[(seed = (seed * 48271) % 2147483647) % items.length];
  for (let round = 0; round < 200; round++) {
    const barrel = new Barrel().interactive();
    let causes = 1;
    const steps = [
      () => (causes++, barrel.enter()),
      () => (causes++, barrel.turn(calling(pick(['Bash', 'question'])))),
      () => barrel.turn(pick([{}, { side: true }, { question: true }, FAILED, CANCELLED])),
      () => barrel.screen({ busy: pick([true, false]) }),
      () => barrel.wait(pick([1, 3, 30, 130])),
    ];
    for (let step = 0; step < 30; step++) pick(steps)();
    expect(barrel.history.filter((one) => /done|waiting/.test(one)).length).toBeLessThanOrEqual(causes);
    expect(barrel.screen({ busy: false }).wait(30).history.at(-1)).not.toBe('working');
  }
});
