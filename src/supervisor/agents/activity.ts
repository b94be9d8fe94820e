/**
 * Whether a barrel's agent is working, waiting for the user, done or idle. No one sign is enough: the provider sees no
 * tool call's end, and a screen is as still after a question as after a result. See docs/panel.md.
 */
import type { TurnOutcome } from '../../protocol/turn.ts';
import { isRunning } from '../../store/agents.ts';
import type { Activity, SessionView } from '../../store/barrels.ts';

/** Longer than the gap between two requests of one turn. */
const SETTLE_MS = 2000;
/** Every agent animates its screen during a tool call. One that stands still this long has been interrupted, or asks. */
const STALLED_MS = 20_000;
/** How long an agent may take over its first request, on a busy machine. */
const STARTING_MS = 45_000;
/** After a last response, a screen that still moves, or a command that goes on, is believed for this long. */
const LINGER_MS = 120_000;
/** How long a screen must move to count as work, where Cooper cannot read the provider's responses. */
const MOVING_MS = 3000;

/** The tools with which Claude Code, Codex, Copilot, Gemini and OpenCode wait for the user. */
const ASKING_TOOLS = /^(AskUserQuestion|ExitPlanMode|request_user_input|ask_user|exit_plan_mode|question|plan_exit)$/;

type Outcome = Pick<TurnOutcome, 'callsTools' | 'tools' | 'question' | 'failed' | 'cancelled'>;

export type ActivityEvent =
  /** `side`: the request offers no tools. It is for a title or the like, and says nothing of the work. */
  | { type: 'started'; side: boolean }
  | ({ type: 'ended'; side: boolean } & Outcome)
  | { type: 'sessions'; tool: string; sessions: SessionView[] }
  | { type: 'held'; held: boolean }
  | { type: 'tick' };

/** What a barrel's sessions come to. */
interface Commands {
  /** The ids of the agents that run, or of the detached commands in a barrel with no agent. */
  running: string[];
  /** Those of them that have ended, detached. */
  finished: string[];
  /** Whether anything runs, such as a shell in which the user may have started an agent. */
  any: boolean;
  /** One of them has no prompt, so its work lasts until it exits. */
  oneOff: boolean;
  interactive: boolean;
  busy: boolean;
  submits: number;
}

export interface ActivityState {
  /** Leaving held requests aside. */
  activity: Activity;
  since: number;
  heldSince?: number;
  /** Requests to the provider that are in progress. */
  inFlight: number;
  /** How the last response of this spell of work ended. `unread`: only the screen has shown the work. */
  last?: 'tool' | 'dialog' | 'question' | 'result' | 'failure' | 'unread';
  /** When a request last started or ended, or was held. */
  requestAt: number;
  /** When the screen last began or ceased to move. */
  screenAt: number;
  /** The user has pressed Enter since the agent last came to rest. */
  prompted: boolean;
  /** Since the agent started. */
  sawRequests: boolean;
  /** It has come to rest in a dialog, and the user has not pressed Enter since. */
  inDialog?: boolean;
  commands: Commands;
}

export const initialActivity = (now: number): ActivityState => ({
  ...{ activity: 'idle', since: now, inFlight: 0, requestAt: now, screenAt: now, prompted: false, sawRequests: false },
  commands: commandsOf('', []),
});

/** What the user is shown. */
export const shownActivity = ({ activity, since, heldSince }: ActivityState): { activity: Activity; since: number } =>
  heldSince === undefined || activity === 'waiting' ? { activity, since } : { activity: 'waiting', since: heldSince };

/** Whether time alone can change it, so that it needs `tick` events. */
export const needsTicks = ({ activity, prompted, commands }: ActivityState): boolean =>
  activity === 'working' || (prompted && commands.busy);

export function nextActivity(state: ActivityState, event: ActivityEvent, now: number): ActivityState {
  const next = record(state, event, now);
  if (next.activity === 'working') return become(restOf(next, now) ?? 'working', next, now);
  if (hasResumed(next)) return become('working', next, now);
  return movesUnread(next, now) ? become('working', { ...next, last: 'unread' }, now) : next;
}

function commandsOf(tool: string, sessions: SessionView[]): Commands {
  const commands = sessions.filter(({ label }) => label !== 'shell');
  const agents = commands.filter(({ label }) => label === tool);
  // A server that runs beside an agent must not keep it working.
  const work = agents.length > 0 ? agents : commands.filter(({ attached }) => !attached);
  const running = work.filter(isRunning);
  const screens = sessions.filter(isRunning).flatMap(({ screen }) => screen ?? []);
  // An agent that the user typed in a shell has the shell's screen.
  const own = running.length > 0 ? running.flatMap(({ screen }) => screen ?? []) : screens;
  return {
    running: running.map(({ id }) => id),
    finished: work.filter((session) => !isRunning(session)).map(({ id }) => id),
    any: sessions.some(isRunning),
    oneOff: running.some(({ screen }) => screen === null || screen?.interactive === false),
    interactive: running.some(({ screen }) => screen?.interactive),
    busy: own.some(({ busy }) => busy),
    submits: own.reduce((sum, { submits }) => sum + submits, 0),
  };
}

function become(activity: Activity, state: ActivityState, now: number): ActivityState {
  if (activity === state.activity) return state;
  const inDialog = activity === 'waiting' && state.last === 'dialog';
  return {
    ...state,
    activity,
    since: now,
    inDialog,
    ...(activity !== 'working' && { last: undefined, prompted: false }),
  };
}

function endingOf(outcome: Outcome, last: ActivityState['last']): ActivityState['last'] {
  const { callsTools, tools, question, failed, cancelled } = outcome;
  // Either the user has interrupted it, or it has dropped a request that came after its result.
  if (cancelled) return hasFinished(last) ? last : undefined;
  if (failed) return 'failure';
  if (callsTools) return tools.some((name) => ASKING_TOOLS.test(name)) ? 'dialog' : 'tool';
  // What follows a question at once is a suggestion for the user's reply.
  return question || last === 'question' ? 'question' : 'result';
}

const hasFinished = (last: ActivityState['last']): boolean => last === 'result' || last === 'question';

function record(state: ActivityState, event: ActivityEvent, now: number): ActivityState {
  if ('side' in event && event.side) return state;
  switch (event.type) {
    case 'started':
      return { ...state, inFlight: state.inFlight + 1, requestAt: now, sawRequests: true };
    case 'ended': {
      const ended = { ...state, inFlight: Math.max(0, state.inFlight - 1), requestAt: now, sawRequests: true };
      // An agent at rest asks for a suggestion or a recap by itself. That is no new work, and no second end of it.
      const isAside = state.activity !== 'working' && !(event.callsTools && state.commands.any);
      return isAside ? ended : { ...ended, last: endingOf(event, state.last) };
    }
    case 'held':
      if (event.held === (state.heldSince !== undefined)) return state;
      return { ...state, heldSince: event.held ? now : undefined, requestAt: now };
    case 'sessions':
      return recordCommands(state, commandsOf(event.tool, event.sessions), now);
    case 'tick':
      return state;
  }
}

function recordCommands(state: ActivityState, commands: Commands, now: number): ActivityState {
  const before = state.commands;
  const hasMoved = commands.busy !== before.busy || commands.interactive !== before.interactive;
  const submitted = commands.submits > before.submits;
  const next = {
    ...state,
    last: submitted && state.last === 'question' ? ('result' as const) : state.last,
    commands,
    screenAt: hasMoved ? now : state.screenAt,
    prompted: state.prompted || submitted,
    inDialog: state.inDialog && !submitted,
  };
  const started = commands.running.some((id) => !before.running.includes(id));
  if (started && commands.oneOff) {
    const fresh = { last: undefined, sawRequests: false, prompted: commands.submits > 0, requestAt: now };
    return state.activity === 'working' ? next : become('working', { ...next, ...fresh }, now);
  }
  // An agent that is busy when it is first seen has been adopted, in the middle of a turn.
  if (started && commands.busy) return { ...next, last: 'tool' };
  if (commands.running.length > 0) return next;
  const isFirstReport = !before.any && before.finished.length === 0;
  if (commands.finished.some((id) => isFirstReport || before.running.includes(id))) return become('done', next, now);
  // The report of the last response may come after that of the exit.
  if ((before.running.length === 0 && commands.any) || (state.activity === 'working' && state.inFlight > 0))
    return next;
  // The user has quit it, or it has printed its result to their terminal.
  const hasResult = state.activity === 'done' || hasFinished(state.last);
  return become(hasResult ? 'done' : 'idle', { ...next, last: undefined }, now);
}

/** For an agent at rest. */
function hasResumed({ activity, inFlight, last, prompted, commands }: ActivityState): boolean {
  if (!commands.any) return false;
  // After an end that the user was told of, a request alone is too little. Without a screen there is nothing more.
  return last !== undefined || (inFlight > 0 && (activity === 'idle' || prompted || !commands.interactive));
}

/** For a custom tool, whose provider Cooper does not know. */
const movesUnread = ({ sawRequests, prompted, screenAt, commands }: ActivityState, now: number): boolean =>
  !sawRequests && prompted && commands.interactive && commands.busy && now - screenAt >= MOVING_MS;

/** For an agent at work: what it has come to, if it has come to rest. */
function restOf(state: ActivityState, now: number): Activity | undefined {
  const { inFlight, last, heldSince, prompted, sawRequests, commands } = state;
  if (inFlight > 0 || heldSince !== undefined) return undefined;
  if (!commands.any) return hasFinished(last) ? 'done' : 'idle';
  const quietMs = now - state.requestAt;
  const stillMs = commands.busy ? 0 : now - Math.max(state.requestAt, state.screenAt);
  if (commands.oneOff) return hasFinished(last) && quietMs >= LINGER_MS ? 'done' : undefined;
  if (last === 'tool') return commands.interactive && stillMs >= STALLED_MS ? 'waiting' : undefined;
  if (last === 'dialog') return quietMs >= SETTLE_MS ? 'waiting' : undefined;
  if (last === 'unread') return stillMs >= SETTLE_MS ? 'done' : undefined;
  // It has a prompt and has sent nothing: it is slow to start, or wants a login.
  if (last === undefined && prompted && !sawRequests) return stillMs >= STARTING_MS ? 'waiting' : undefined;
  if (stillMs < SETTLE_MS && quietMs < LINGER_MS) return undefined;
  return last === undefined ? 'idle' : last === 'result' ? 'done' : 'waiting';
}
