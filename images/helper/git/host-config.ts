/** The exchange with the host: the barrel's changed settings go there, and the host's config and hooks come back. */
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, type Server } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { RUN } from '../../../src/protocol/barrel-paths.ts';
import { CONFIG_ROUTES, gitFileInBarrel } from '../../../src/protocol/git-config.ts';
import type { GuardedRepository, LinkRequest, SyncReply, SyncRequest } from '../../../src/protocol/git-config.ts';
import { callBridge } from '../bridge-call.ts';
import { PrivateConfig, readIfPresent } from './private-config.ts';
import { followHostHooks } from './private-hooks.ts';

/** The host's version at the last exchange. git.sh compares them, and this file's time with the private files'. */
const SEEN = `${RUN}/git-version`;
const LOCK_POLL_MS = 20;

/** The host has answered no, and has changed nothing. */
export class Refusal extends Error {}

export async function askHost<Reply>(route: string, request: object): Promise<Reply> {
  const { status, body } = await callBridge('POST', route, Buffer.from(JSON.stringify(request)));
  const reply = JSON.parse(String(body)) as Reply & { error?: string };
  if (status === 200) return reply;
  throw status === 400 ? new Refusal(reply.error) : new Error(reply.error);
}

/** Undefined in a task, and in a workspace with no repository. */
export function guardedRepository(): GuardedRepository | undefined {
  const text = readIfPresent(gitFileInBarrel('repository'));
  return text && (JSON.parse(String(text)) as GuardedRepository);
}

/** The lock is an abstract socket, which the kernel frees however its process ends. */
async function withLock(job: () => Promise<void>): Promise<void> {
  let server: Server | undefined;
  while (!server) {
    try {
      const candidate = createServer().listen('\0cooper-git-config');
      await once(candidate, 'listening');
      server = candidate;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
      await sleep(LOCK_POLL_MS);
    }
  }
  try {
    await job();
  } finally {
    server.close();
  }
}

export class HostConfig {
  readonly #files: PrivateConfig[];

  constructor(program: string) {
    this.#files = (guardedRepository()?.configFiles ?? []).map((path) => new PrivateConfig(program, path));
  }

  get isEdited(): boolean {
    return this.#files.some((file) => file.isEdited);
  }

  /** Whether git can write each config file. */
  get isWritable(): boolean {
    return this.#files.every((file) => !isPresent(file) || (file.isLinked && file.exists));
  }

  /** `writable` is for a command that writes config. `command` is shown if the user is asked. */
  exchange(command: string, { writable = false } = {}): Promise<void> {
    return withLock(async () => {
      const version = readFileSync(gitFileInBarrel('version'), 'utf8');
      followHostHooks();
      const isNeeded = this.#files.some((file) => file.isLinked || file.ownSettings().size > 0);
      if (!writable && !isNeeded) return writeFileSync(SEEN, version);
      // So that other git commands do not queue behind a request that is held.
      if (this.isWritable) writeFileSync(SEEN, version);
      try {
        const reply = await this.#send(command);
        for (const file of this.#files) {
          const text = reply.files[file.path];
          if (text !== undefined) file.merge(Buffer.from(text, 'base64'));
        }
        followHostHooks();
        await this.#link();
        writeFileSync(SEEN, `${reply.version}\n`);
      } catch (error) {
        // The next command tries again.
        if (!(error instanceof Refusal)) writeFileSync(SEEN, '');
        throw error;
      }
    });
  }

  async #send(command: string): Promise<SyncReply> {
    const edited = this.#files.filter((file) => file.isEdited);
    const files = edited.map((file) => ({ path: file.path, changes: [...file.ownSettings()] }));
    try {
      return await askHost(CONFIG_ROUTES.sync, { command: command.slice(0, 1000), files } satisfies SyncRequest);
    } catch (error) {
      if (error instanceof Refusal) for (const file of edited) file.revert();
      throw error;
    }
  }

  async #link(): Promise<void> {
    const opened = this.#files
      .filter((file) => file.exists && !file.isLinked && isPresent(file))
      .map((file) => ({ path: file.path, ...file.openLink() }));
    if (opened.length === 0) return;
    try {
      const links = opened.map(({ path, descriptor }) => ({ path, descriptor }));
      await askHost(CONFIG_ROUTES.link, { pid: process.pid, links } satisfies LinkRequest);
    } catch (cause) {
      const why = (cause as Error).message;
      throw new Error(`Git's config is read-only in this barrel (${why}). Ask the user, or work in a task.`, { cause });
    } finally {
      for (const { close } of opened) close();
    }
  }
}

const isPresent = (file: PrivateConfig): boolean => file.isLinked || existsSync(file.path);
