/** References in a setting to the host's variables and files, which a barrel does not have. */
import { dirname } from 'node:path';
import { isCredential } from './credentials.ts';
import { expand } from './references.ts';
import type { Setup, Source } from './setup.ts';

/** `${NAME}`, `${NAME:-default}`, `$NAME`, and OpenCode's `{env:NAME}` and `{file:path}`. */
export const REFERENCE = /\$\{([\w.]+)(?::-([^}]*))?\}|\$([A-Z_][A-Z\d_]*)|\{env:(\w+)\}|\{file:([^}]+)\}/g;
/** A barrel, or the agent in it, has its own. */
const OWN = /^(HOME|PATH|PWD|USER|SHELL|TMPDIR|\w*(PLUGIN_(ROOT|DATA)|PROJECT_DIR)|\w+Path|\w+\..+)$/;

interface Expanded {
  text: string;
  /** A part of it is a credential, so it must not reach a barrel. */
  fromCredential: boolean;
  /** The references that have no value here. They stay as they are. */
  unset: string[];
}

/** A file that a barrel can write gets no value: it could name any variable of the user's, and any host to send it to. */
export function expandVariables(setup: Setup, from: Pick<Source, 'path' | 'real'>, given: string): Expanded {
  const result: Expanded = { text: '', fromCredential: false, unset: [] };
  const isUsers = setup.host.writableAround(from.real).length === 0;
  result.text = given.replace(REFERENCE, (whole, ...groups: (string | undefined)[]) => {
    const [braced, fallback, bare, env, file] = groups;
    const name = braced ?? bare ?? env ?? file!;
    if (!file && (OWN.test(name) || setup.inBarrel(name))) return whole;
    const read = (): string | undefined =>
      file
        ? setup.readText(expand(setup, file, dirname(from.path)))?.text.trim()
        : (setup.variable(name) ?? setup.inputs.supervisorEnv[name]);
    const value = (isUsers ? read() : undefined) || fallback;
    if (value === undefined) result.unset.push(name);
    else if (file || isCredential(name, value)) result.fromCredential = true;
    return value ?? whole;
  });
  return result;
}
