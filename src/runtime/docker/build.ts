import type { Readable } from 'node:stream';
import { createInterface } from 'node:readline';
import { UserError } from '../../errors.ts';
import type { BuildOptions } from '../runtime.ts';
import { pack } from './archive.ts';
import { BuildLog } from './build-log.ts';
import { openSession, readTrace, type Session } from './buildkit.ts';
import { engineMessage, LABEL, type Engine } from './engine.ts';
import type { Recipe } from './recipes.ts';

interface Event {
  stream?: string;
  status?: string;
  progress?: string;
  error?: string;
  /** These two are BuildKit's. */
  id?: string;
  aux?: unknown;
}

async function* eventsOf(stream: NodeJS.ReadableStream, signal: AbortSignal | undefined): AsyncGenerator<Event> {
  for await (const line of createInterface({ input: stream as Readable, signal }))
    if (line.trim()) yield JSON.parse(line) as Event;
  signal?.throwIfAborted();
}

export type PullOptions = Pick<BuildOptions, 'progress' | 'signal'>;

/** An abort closes the connection, which makes the engine cancel the pull. */
export async function pullImage(engine: Engine, image: string, { progress, signal }: PullOptions): Promise<void> {
  progress(`Pulling ${image}`);
  try {
    for await (const event of eventsOf(await engine.docker.pull(image, { abortSignal: signal }), signal)) {
      if (event.error) throw new Error(event.error);
      if (event.status && !event.progress) progress(`${image}: ${event.status}`);
    }
  } catch (error) {
    signal?.throwIfAborted();
    throw new UserError(
      `Could not pull ${image}: ${engineMessage(error)}. Check the name and the network, or run \`docker pull ${image}\`.`,
    );
  }
}

function proxyArguments(url: string | undefined): Record<string, string> {
  const except = process.env.NO_PROXY ?? process.env.no_proxy ?? '';
  return url
    ? { HTTP_PROXY: url, HTTPS_PROXY: url, http_proxy: url, https_proxy: url, NO_PROXY: except, no_proxy: except }
    : {};
}

/** A failure names the step and shows its last lines. An interrupted build tags nothing. */
export async function buildImage(
  engine: Engine,
  tag: string,
  recipe: Recipe,
  inputs: string,
  options: BuildOptions,
): Promise<void> {
  const name = tag.split(':')[0]!;
  const passed = (recipe.variables ?? []).flatMap((variable) =>
    process.env[variable] ? [[variable, process.env[variable]]] : [],
  );
  const context = pack([...(recipe.files ?? []), { name: '.cooper.Dockerfile', content: recipe.dockerfile }]);
  const onLoopback = /^https?:\/\/([^@]*@)?(localhost|127\.)/.test(options.upstreamProxy ?? '');
  const log = new BuildLog((text) => options.progress(`${name}: ${text}`));
  let session: Session | undefined;
  let finished = false;
  try {
    if (recipe.buildKit) session = await openSession(engine, options.signal);
    const stream = await engine.docker.buildImage(context, {
      t: tag,
      dockerfile: '.cooper.Dockerfile',
      nocache: options.clean,
      forcerm: true,
      labels: { ...recipe.labels, [LABEL.inputs]: inputs },
      buildargs: { ...Object.fromEntries(passed), ...proxyArguments(options.upstreamProxy), ...recipe.args },
      ...(onLoopback && { networkmode: 'host' }),
      // A number, since for the text '2' dockerode would open a session of its own.
      ...(session && { version: 2 as never, session: session.id }),
      abortSignal: options.signal,
    });
    for await (const event of eventsOf(stream, options.signal)) {
      if (event.error) throw new Error(event.error);
      finished ||= event.id === 'moby.image.id' || /^Successfully/m.test(event.stream ?? '');
      if (event.id === 'moby.buildkit.trace') log.addTrace(readTrace(String(event.aux ?? '')));
      else log.addText(event.stream ?? '');
    }
    if (!finished) throw new Error('The engine ended the build early.');
  } catch (error) {
    options.signal?.throwIfAborted();
    const cause = engineMessage(error).replace(
      /^(The command .* returned a non-zero code|.*(executor failed running|did not complete successfully).*exit code): /s,
      'The step exited with code ',
    );
    const { title: step, output } = log.current;
    throw new UserError(
      [`Building ${name} failed${step && ` at ${step}`}`, ...output.map((line) => `  ${line}`), cause].join('\n'),
    );
  } finally {
    session?.close();
  }
}
