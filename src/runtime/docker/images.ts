import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readText } from '../../files/text.ts';
import { programFile } from '../programs.ts';
import type { BuildOptions, Prepared, ProjectImage, Software } from '../runtime.ts';
import { readEntries } from './archive.ts';
import { buildImage, pullImage } from './build.ts';
import { LABEL, unlessGone, type Engine } from './engine.ts';
import {
  agentRecipe,
  baseRecipe,
  customRecipe,
  NODE_IMAGE,
  projectRecipe,
  proxyRecipe,
  type Recipe,
} from './recipes.ts';

interface Image {
  tag: string;
  id: string;
}

/** One call's options, and what it had to build. */
type Job = BuildOptions & { built: string[] };

/** Each image carries a hash of its inputs, its parent included, and is rebuilt only when that changes. */
export class Images {
  readonly #suffix: string;
  readonly #building = new Map<string, Promise<unknown>>();
  /** `--clean` rebuilds the base once, not once for each tool. */
  readonly #cleaned = new Set<string>();

  constructor(private readonly engine: Engine) {
    this.#suffix = engine.installation.imageTag;
  }

  get proxyTag(): string {
    return `cooper-proxy:${this.#suffix}`;
  }

  async prepareProxy(options: BuildOptions): Promise<string[]> {
    const job = { ...options, built: [] };
    const node = await this.present(NODE_IMAGE, options.progress);
    await this.#ensure('cooper-proxy', node, () => proxyRecipe(readFileSync(programFile('proxy.cjs'))), job);
    return job.built;
  }

  async prepare(software: Software, options: BuildOptions): Promise<Prepared> {
    const job: Job = { ...options, built: [] };
    const { agent, customFolder, project, tool } = software;
    // Each project's chain of images has names of its own, so that two projects do not evict each other's.
    const own = project && `cooper-project-${digest([JSON.stringify(project), tool]).slice(0, 12)}`;
    const node = await this.present(NODE_IMAGE, options.progress);
    const foreign = project?.from && (await this.#devContainer(`${own}-from`, project.from, node, job));
    let image = await this.#ensure(
      foreign ? `${own}-base` : 'cooper-base',
      foreign ?? node,
      () => baseRecipe(software, job.extraCas, foreign?.tag),
      job,
    );
    const name = foreign ? `${own}-cli` : `cooper-cli-${tool}`;
    if (agent) image = await this.#ensure(name, image, (parent) => agentRecipe(parent, agent, job.extraCas), job);
    if (customFolder) {
      const file = join(customFolder, 'Dockerfile');
      image = await this.#ensure(
        name,
        image,
        (parent) => customRecipe(parent, readText(file) ?? '', readEntries(customFolder, ''), file),
        job,
      );
    }
    if (own && project.packages.length + project.steps.length > 0) {
      image = await this.#ensure(own, image, (parent) => projectRecipe(parent, project), job);
    }
    return { id: image.id, built: job.built };
  }

  async present(tag: string, progress: (text: string) => void): Promise<Image> {
    const image = this.engine.docker.getImage(tag);
    const found = await image.inspect().catch(unlessGone);
    if (!found) await pullImage(this.engine, tag, progress);
    return { tag, id: (found ?? (await image.inspect())).Id };
  }

  /** An image that another installation also uses only loses this one's tag. */
  async removeAll(): Promise<number> {
    const images = await this.engine.docker.listImages({ filters: { label: [LABEL.inputs] } });
    const tags = images
      .sort((a, b) => b.Created - a.Created)
      .flatMap((image) => image.RepoTags ?? [])
      .filter((tag) => /(^|\/)cooper-/.test(tag) && tag.endsWith(`:${this.#suffix}`));
    for (const tag of tags) await this.engine.docker.getImage(tag).remove({ force: true }).catch(unlessGone);
    return tags.length;
  }

  #devContainer(name: string, from: NonNullable<ProjectImage['from']>, node: Image, job: Job): Promise<Image> {
    if ('image' in from) return this.present(from.image, job.progress);
    const files = Object.entries(from.files).map(([path, content]) => ({ name: path, content, mode: 0o755 }));
    return this.#ensure(name, node, () => ({ dockerfile: from.dockerfile, files, args: from.args }), job);
  }

  #ensure(name: string, parent: Image, recipeFor: (parent: string) => Recipe, job: Job): Promise<Image> {
    const run = (): Promise<Image> => this.#bringUpToDate(name, parent, recipeFor, job);
    const result = (this.#building.get(name) ?? Promise.resolve()).then(run, run);
    this.#building.set(name, result);
    return result;
  }

  async #bringUpToDate(name: string, parent: Image, recipeFor: (parent: string) => Recipe, job: Job): Promise<Image> {
    const { docker } = this.engine;
    const tag = `${name}:${this.#suffix}`;
    const recipe = recipeFor(parent.tag);
    const files = (recipe.files ?? []).flatMap((file) => [
      `${file.name} ${file.mode} ${file.link}`,
      file.content ?? '',
    ]);
    const inputs = digest([
      parent.id,
      recipe.dockerfile.replaceAll(parent.tag, ''),
      JSON.stringify(recipe.args ?? {}),
      ...files,
    ]);
    const clean = job.clean === true && !this.#cleaned.has(tag);
    if (!clean) {
      const current = await docker.getImage(tag).inspect().catch(unlessGone);
      if (current?.Config.Labels?.[LABEL.inputs] === inputs) return { tag, id: current.Id };
      const twins = await docker.listImages({ filters: { label: [`${LABEL.inputs}=${inputs}`] } });
      // A child inherits its parent's labels, so only an image of the same name is a twin.
      const twin = twins.find((image) =>
        image.RepoTags?.some((other) => other.replace(/^.*\//, '').startsWith(`${name}:`)),
      );
      if (twin) {
        await docker.getImage(twin.Id).tag({ repo: name, tag: this.#suffix });
        return { tag, id: twin.Id };
      }
    }
    await buildImage(this.engine, tag, recipe, inputs, { ...job, clean });
    if (clean) this.#cleaned.add(tag);
    job.built.push(name);
    return { tag, id: (await docker.getImage(tag).inspect()).Id };
  }
}

function digest(parts: (string | Buffer)[]): string {
  return parts.reduce((hash, part) => hash.update(`${part.length}:`).update(part), createHash('sha256')).digest('hex');
}
