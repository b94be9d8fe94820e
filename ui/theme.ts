/** A few tones, each with one meaning, as terminal attributes. `plain` is what is left of a tone under NO_COLOR. */
const TONES = {
  normal: { colour: [], plain: [] },
  dim: { colour: [2], plain: [2] },
  strong: { colour: [1], plain: [1] },
  /** A key, or the cursor's position. */
  accent: { colour: [36], plain: [1] },
  /** Allowed, running, done. */
  good: { colour: [32], plain: [] },
  /** Waits for the user, or deserves a second look. */
  warn: { colour: [33], plain: [1] },
  /** Denied, failed. */
  bad: { colour: [31], plain: [1] },
  current: { colour: [36, 7], plain: [7] },
  calling: { colour: [33, 7], plain: [7] },
  alarm: { colour: [31, 7], plain: [7] },
} satisfies Record<string, { colour: number[]; plain: number[] }>;

export type Tone = keyof typeof TONES;

const ENDS: Record<number, number> = { 1: 22, 2: 22, 7: 27 };
const DEFAULT_COLOUR = 39;

/** Uses the escape sequences that Ink would emit, which saves Ink from parsing each line twice. */
export function paint(text: string, tone: Tone, inColour: boolean): string {
  const codes: number[] = TONES[tone][inColour ? 'colour' : 'plain'];
  return codes.reduceRight((inner, code) => `\x1b[${code}m${inner}\x1b[${ENDS[code] ?? DEFAULT_COLOUR}m`, text);
}

/** See no-color.org. */
export const wantsColour = (env: NodeJS.ProcessEnv): boolean => !env.NO_COLOR;
