/** What a build has printed, from either builder: progress as it goes, and the last lines of the step that failed. */
import { stripVTControlCharacters } from 'node:util';
import type { Trace } from './buildkit.ts';

const LAST_LINES = 15;

interface Step {
  title: string;
  output: string[];
}

const linesOf = (text: string): string[] =>
  stripVTControlCharacters(text)
    .split(/[\r\n]+/)
    .filter((line) => line.trim());

export class BuildLog {
  current: Step = { title: '', output: [] };
  #failed = false;
  /** BuildKit runs stages side by side. */
  readonly #steps = new Map<string, Step>();

  constructor(private readonly progress: (text: string) => void) {}

  addText(text: string): void {
    for (const line of linesOf(text)) {
      if (/^( ---> |Removing intermediate|Successfully )/.test(line)) continue;
      if (/^step \d+\/\d+/i.test(line)) this.current = this.#begin(line);
      else this.#print(this.current, line);
    }
  }

  addTrace({ steps, output }: Trace): void {
    for (const { id, name, failed } of steps) {
      const title = name.replace(/^\[(?:\S+ +)? *(\d+\/\d+)\]/, 'Step $1 :');
      if (!this.#steps.has(id) && (title !== name || failed)) this.#steps.set(id, this.#begin(title));
      if (!this.#failed) this.current = this.#steps.get(id) ?? this.current;
      this.#failed ||= failed;
    }
    for (const { id, text } of output)
      for (const line of linesOf(text)) this.#print(this.#steps.get(id) ?? this.current, line);
  }

  #begin(line: string): Step {
    const title = line.replace(/\s+/g, ' ').slice(0, 200);
    this.progress(title);
    return { title, output: [] };
  }

  #print(step: Step, line: string): void {
    step.output = [...step.output.slice(1 - LAST_LINES), line];
    this.progress(`${step.title.split(' :')[0]}: ${line.trim()}`);
  }
}
