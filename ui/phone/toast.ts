import { h } from './dom.ts';

let shown: HTMLElement | undefined;

/** A passing line. It floats, and takes no taps, so that it neither moves nor hides a button from the finger. */
export function toast(text: string, tone: 'normal' | 'bad' = 'normal'): void {
  shown?.remove();
  const element = (shown = h('div', `toast ${tone}`, text));
  element.role = 'status';
  document.body.append(element);
  setTimeout(() => element.remove(), tone === 'bad' ? 8000 : 3000);
}
