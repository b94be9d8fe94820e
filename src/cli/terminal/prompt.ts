import { printable } from '../../text/printable.ts';

export const canAsk = (): boolean => Boolean(process.stdin.isTTY && process.stderr.isTTY);

/** On stderr. Ctrl-D is a no. */
export async function confirm(question: string, byDefault = false): Promise<boolean> {
  const { createInterface } = await import('node:readline');
  const lines = createInterface({ input: process.stdin, terminal: false });
  process.stderr.write(`${printable(question)} ${byDefault ? '[Y/n]' : '[y/N]'} `);
  const answer = await new Promise<string>((resolve) => lines.once('line', resolve).once('close', () => resolve('n')));
  lines.close();
  return answer.trim() ? /^y(es)?$/i.test(answer.trim()) : byDefault;
}
