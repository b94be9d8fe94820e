import '../terminal/polyfill.ts';
import { useApp } from 'ink';
import { Fragment, useRef, useState, type ReactNode } from 'react';
import type { Preset } from '../../src/config/presets.ts';
import type { Config } from '../../src/config/schema.ts';
import { DIGITS, stripLines } from '../chrome/strip.ts';
import { Frame } from '../components/frame.tsx';
import { SettingsContext, type Settings } from '../editors/settings.ts';
import type { Bindings } from '../keymap.ts';
import { useTerminal } from '../terminal/context.ts';
import { mount, type Streams } from '../terminal/mount.tsx';
import { clipStart, rule, spread } from '../text/fit.ts';
import { dim, line, strong } from '../text/line.ts';
import { changedKeys, firstDraft, patchOf, type Host } from './draft.ts';
import { Review } from './review.tsx';
import { stepsFor } from './steps.tsx';

export interface WizardSetup {
  config: Config;
  file: string;
  host: Host;
  presets: Preset[];
  checkScript: Settings['checkScript'];
  /** A failure is shown, and the wizard stays open with its draft. */
  save(change: (current: Config) => Partial<Config>): Promise<unknown>;
}

export type Outcome = 'left' | 'saved' | 'build';

function Wizard({ config, file, host, presets, checkScript, save }: WizardSetup): ReactNode {
  const { exit } = useApp();
  const { messages } = useTerminal();
  const [preselected] = useState(() => firstDraft(config, host));
  const [draft, setDraft] = useState(preselected);
  const [current, setCurrent] = useState(0);
  const isSaving = useRef(false);

  const finish = (outcome: Outcome) => async () => {
    if (isSaving.current) return;
    isSaving.current = true;
    await save((now) => patchOf(config, draft, now)).finally(() => (isSaving.current = false));
    exit(outcome);
  };
  const saving: Bindings = [
    { keys: ['enter', 's'], hint: 'save', help: 'Save', run: finish('saved') },
    { keys: ['b'], hint: 'save and build', help: 'Save, then build the images', run: finish('build') },
  ];
  const steps = [
    ...stepsFor(host, presets),
    {
      title: 'Review',
      question: 'What saving will change',
      view: <Review before={config} after={draft} keys={saving} />,
    },
  ];

  const leave = (): void => {
    if (isSaving.current) return;
    if (changedKeys(preselected, draft).length === 0) return exit('left');
    messages.ask({ text: 'Leave, and lose your changes?', verb: 'leave', also: 'ctrl+c', yes: () => exit('left') });
  };
  const keys: Bindings = [
    current < steps.length - 1 && {
      keys: ['enter', 'tab', 'right'],
      hint: 'next',
      help: 'Next step',
      run: () => setCurrent(current + 1),
    },
    current > 0 && {
      keys: ['escape', 'shift+tab', 'left'],
      hint: 'back',
      help: 'Previous step',
      run: () => setCurrent(current - 1),
    },
    { keys: DIGITS, help: 'Go to that step', run: ({ key }) => setCurrent(DIGITS.indexOf(key)) },
    { keys: ['q', 'ctrl+c'], hint: 'leave', help: 'Leave without saving', run: leave },
  ];
  const settings: Settings = {
    config: draft,
    checkScript,
    change: (change) => setDraft({ ...draft, ...change(draft) }),
  };
  const { question, view } = steps[current]!;
  return (
    <Frame
      head={(width) => [
        spread(line(strong('Cooper  '), 'configure'), clipStart(dim(file), width - 20), width),
        ...stripLines(steps, current, width),
        rule(width, strong(question)),
      ]}
      keys={keys}
    >
      <SettingsContext value={settings}>
        <Fragment key={current}>{view}</Fragment>
      </SettingsContext>
    </Frame>
  );
}

/** Nothing is written before the user saves on the last step. Resolves once the terminal is as it was. */
export async function showWizard(setup: WizardSetup, streams: Streams = process): Promise<Outcome> {
  return ((await mount(<Wizard {...setup} />, streams).closed) as Outcome | undefined) ?? 'left';
}
