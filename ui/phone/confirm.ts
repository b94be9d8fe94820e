import { h, plainButton } from './dom.ts';
import { steadily, steadyButton } from './steady.ts';

/** Resolves to whether the user chose `action`. */
export function confirm(question: string, detail: string, action: string): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = plainButton('', 'Cancel', () => dialog.close());
    const agree = steadyButton('danger', action, () => dialog.close(action));
    const dialog: HTMLDialogElement = h(
      'dialog',
      '',
      h('h2', '', question),
      h('p', 'dim', detail),
      h('div', 'actions', cancel, agree),
    );
    dialog.addEventListener('close', () => (dialog.remove(), resolve(dialog.returnValue === action)));
    steadily(() => document.body.appendChild(dialog).showModal());
  });
}
