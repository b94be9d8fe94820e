import { useMemo, useState, type ReactNode } from 'react';
import { alertKeys, alertLines } from './chrome/alerts.ts';
import { clipboardBar, clipboardKeys } from './chrome/clipboard.ts';
import { useHeader } from './chrome/header.ts';
import { Progress } from './chrome/progress.tsx';
import { DIGITS, stripLines } from './chrome/strip.ts';
import { Frame } from './components/frame.tsx';
import { useNow } from './components/now.ts';
import { SettingsContext } from './editors/settings.ts';
import type { Binding, Bindings } from './keymap.ts';
import { useCommands, useCooper } from './state.ts';
import { FIRST_TAB, TABS } from './tabs/tabs.ts';
import { useTerminal } from './terminal/context.ts';
import { rule } from './text/fit.ts';
import { count } from './text/format.ts';

export function App(): ReactNode {
  return useCooper(({ phase }) => phase) === 'ready' ? <Tabs /> : <Progress />;
}

function Tabs(): ReactNode {
  const commands = useCommands();
  const { messages } = useTerminal();
  const [current, setCurrent] = useState(FIRST_TAB);
  const header = useHeader();
  const config = useCooper((state) => state.config);
  const alerts = useCooper((state) => state.alerts);
  const locked = useCooper((state) => state.locked);
  const staged = useCooper((state) => state.clipboard);
  const barrels = useCooper((state) => state.barrels.filter(({ reviews }) => !reviews).length);
  const isWaiting = useCooper((state) => state.pending.length > 0);
  const now = useNow(staged !== undefined);

  const quit: Binding = {
    keys: ['q', 'ctrl+c'],
    hint: commands.ownsSupervisor ? 'quit' : 'close',
    help: commands.ownsSupervisor ? 'Quit, which stops every barrel' : 'Close this panel. Cooper goes on running',
    run: () =>
      barrels === 0 || !commands.ownsSupervisor
        ? commands.quit()
        : messages.ask({
            text: `Quit, and stop ${count(barrels, 'running barrel')}?`,
            verb: 'quit',
            also: 'ctrl+c',
            yes: () => commands.quit(),
          }),
  };
  const switchTab = (step: number) => () => setCurrent((current + step + TABS.length) % TABS.length);
  const keys: Bindings = [
    { keys: ['tab', 'right'], hint: 'next tab', help: 'Next tab', run: switchTab(1) },
    { keys: ['shift+tab', 'left'], help: 'Previous tab', run: switchTab(-1) },
    { keys: DIGITS, help: 'Go to that tab', run: ({ key }) => setCurrent(DIGITS.indexOf(key)) },
    ...clipboardKeys(commands, messages),
    {
      keys: ['L'],
      hint: locked ? 'unlock' : 'lock',
      help: locked ? 'Unlock' : 'Lock: deny everything, and cut connections',
      run: () => commands.setLocked(!locked),
    },
    ...alertKeys(alerts, commands),
    quit,
  ];

  const labels = TABS.map(({ title }, index) => ({ title, calling: isWaiting && index === FIRST_TAB }));
  const settings = useMemo(
    () => ({
      config,
      change: commands.changeConfig.bind(commands),
      checkScript: commands.checkScript.bind(commands),
    }),
    [config, commands],
  );
  const { View } = TABS[current]!;
  return (
    <Frame
      head={(width) => [
        header(width),
        ...stripLines(labels, current, width),
        rule(width, undefined, clipboardBar(staged, now)),
      ]}
      foot={(width) => alertLines(alerts, width)}
      keys={keys}
    >
      <SettingsContext value={settings}>
        <View />
      </SettingsContext>
    </Frame>
  );
}
