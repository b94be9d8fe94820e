/** A tap acts only on what the user was looking at: a button that had been still for a moment before the touch began. */
import { h, type Child } from './dom.ts';
import { toast } from './toast.ts';

/** Longer than it takes a user to hold back a finger, and than the gap in a double tap. */
export const STEADY_MS = 450;

const timers = new WeakMap<Element, ReturnType<typeof setTimeout>>();
/** The touch in progress, and the button that it may press. */
let touch: { button?: Element } | undefined;

const isSteady = (button: Element): boolean => !button.hasAttribute('aria-disabled');
const steadyButtons = (): Element[] => [...document.querySelectorAll('[data-steady]')];

function unsettle(button: Element): void {
  if (touch?.button === button) touch = {};
  clearTimeout(timers.get(button));
  button.setAttribute('aria-disabled', 'true');
  timers.set(
    button,
    setTimeout(() => button.removeAttribute('aria-disabled'), STEADY_MS),
  );
}

function placeOf(button: Element): string {
  const { x, y } = button.getBoundingClientRect();
  return [Math.round(x), Math.round(y), button.hasAttribute('disabled')].join();
}

/** Every change to the page goes through this, which finds the buttons that it moves, shows or enables. */
export function steadily(change: () => void): void {
  const before = new Map(steadyButtons().map((button) => [button, placeOf(button)]));
  change();
  const moved = steadyButtons().filter((button) => before.get(button) !== placeOf(button));
  moved.forEach(unsettle);
}

export function steadyButton(classes: string, label: Child, act: () => void): HTMLButtonElement {
  const button = h('button', classes, label);
  button.type = 'button';
  button.dataset.steady = '';
  button.addEventListener('click', () => {
    // A key or a screen reader presses with no touch.
    if (isSteady(button) && (!touch || touch.button === button)) act();
    else toast('The page changed as you tapped, so nothing was done.');
  });
  return button;
}

export function watchTouches(): void {
  const begin = ({ target }: Event): void => {
    const button = (target as Element).closest('[data-steady]');
    touch = button && isSteady(button) ? { button } : {};
  };
  addEventListener('pointerdown', begin, { capture: true });
  for (const end of ['click', 'pointercancel', 'keydown']) addEventListener(end, () => (touch = undefined));
  // The tap that wakes or unlocks a phone is not meant for the page.
  document.addEventListener('visibilitychange', () => steadyButtons().forEach(unsettle));
}
