import type { Rule } from '../protocol/rule.ts';
import type { AgentLogin } from './logins/login.ts';

export type DefaultRule = Pick<Rule, 'host' | 'methods' | 'path'>;

/** Everything that is specific to one agent. To add one, write a file here, and list it in agents.ts and titles.ts. */
export interface Agent {
  name: string;
  title: string;
  package: string;
  /** The command that the package installs. */
  bin: string;
  /** The arguments before a prompt that make it reply once and exit. */
  promptArgs: string[];
  /** The arguments that open its screen and give it this prompt, whatever the prompt starts with. */
  openArgs(prompt: string): string[];
  /** The arguments to run it with, given the user's: every permission prompt off. */
  args(userArgs: string[]): string[];
  /** Put before `args` when one of `credentials` is set, for an agent that would otherwise ask for a login. */
  keyArgs?: string[];
  /** In a value, `$HOME` is the barrel's home and `$GENERATED` is the folder of `generatedFiles`. */
  env: Record<string, string>;
  /** Allowed on port 443, in its own barrels alone. */
  allow: DefaultRule[];
  /** Telemetry, denied with no prompt. */
  deny: DefaultRule[];
  /**
   * Variables that reach the barrel as placeholders, and the hosts that get the real value. `reserved: false` is for a
   * name that other programs use too, and that the user may therefore also set in `barrel_env_vars`.
   */
  credentials: { env: string; hosts: string[]; reserved?: boolean; alias?: string }[];
  /** Fixed tokens that belong to no account, which it sends when it has no key. They count as the user's. */
  anonymousTokens?: string[];
  /** How a user points it at another model provider. Its file in src/providers/agents follows that choice. */
  provider: {
    /** The variables that decide where its keys go. */
    variables: string[];
    /** Matches the other variables that belong to a provider: keys, models, regions. */
    related: RegExp;
  };
  login: AgentLogin;
  /** Folders that persist, relative to the home folder. Only whole folders: a mounted file cannot be renamed over. */
  state: string[];
  /**
   * Default values for JSON files in the state folders, so that a first run asks nothing. `env` is the
   * environment that the agent gets, and `hasLogin` says that the first of `login.files` exists.
   */
  seed?(barrel: { workspace: string; env: Record<string, string>; hasLogin?: boolean }): Record<string, object>;
  /** Read-only files under `$GENERATED`, by which the agent finds Cooper's note and settings. */
  generatedFiles?(note: string, generatedFolder: string, workspace: string): Record<string, string>;
  /** Folders of `generatedFiles` that must appear at a fixed path. */
  generatedMounts?: Record<string, string>;
  /** How it reads a pasted image: by running xclip or wl-paste, or from the X server itself. */
  paste: 'shim' | 'x11';
  /** It runs bubblewrap itself, so its barrel may create namespaces. */
  nestedSandbox?: boolean;
}
