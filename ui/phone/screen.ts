import type { PhoneView } from '../../src/control/phone.ts';

export interface Moment {
  view: PhoneView;
  /** By Cooper's clock. */
  now: number;
  /** Whether `view` is up to date. */
  isLive: boolean;
}

export interface Screen {
  /** Absent for a tab. */
  title?: string;
  element: HTMLElement;
  /** Stays at the bottom, in place of the tabs. */
  footer?: HTMLElement;
  update(moment: Moment): void;
  close?(): void;
}

/** What a screen may ask of the page. */
export interface Shell {
  open(screen: Screen): void;
  /** Goes back, if `screen` is still the one shown. */
  leave(screen: Screen): void;
  redraw(): void;
}
