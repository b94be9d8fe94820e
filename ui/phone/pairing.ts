/** Pairing takes a tap, so that neither a link's preview nor a scanner's own browser uses up the link. */
import { describeFailure, pair } from './api.ts';
import { fill, h } from './dom.ts';

const CODE = /#([\w-]{22})\s*$/;

export const codeIn = (link: string): string | undefined => CODE.exec(link)?.[1];

function field(label: string, value: string): [HTMLElement, HTMLInputElement] {
  const input = Object.assign(h('input'), { value, required: true, autocapitalize: 'none', spellcheck: false });
  return [h('label', '', h('span', 'dim', label), input), input];
}

export function showPairing(): void {
  const code = codeIn(location.hash);
  const [nameField, name] = field(
    'Name of this device',
    /iPhone|iPad|Android/.exec(navigator.userAgent)?.[0] ?? 'Browser',
  );
  name.maxLength = 40;
  const [linkField, link] = field('Or paste its link here', '');
  const [submit, problem] = [h('button', 'primary', 'Pair'), h('p', 'bad')];
  problem.role = 'alert';
  const explanation = code
    ? 'It will see held requests and what your agents do, and can decide for you, until you revoke it.'
    : ['Run ', h('code', '', 'cooper remote start'), ' on your computer, and scan the code.'];
  const form = h(
    'form',
    'pairing',
    Object.assign(h('img'), { src: '/phone.svg', alt: '' }),
    h('h1', '', code ? 'Pair this device with Cooper' : 'This device is not paired'),
    h('p', 'dim', explanation),
    !code && linkField,
    nameField,
    submit,
    problem,
  );
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    const given = code ?? codeIn(link.value);
    if (!given) return fill(problem, 'That is not a pairing link.');
    submit.disabled = true;
    pair(given, name.value).then(
      () => location.replace('/'),
      (error: unknown) => ((submit.disabled = false), fill(problem, describeFailure(error))),
    );
  });
  document.body.replaceChildren(h('main', '', form));
}
