import type { ComponentType } from 'react';
import { About } from './about.tsx';
import { BridgeLogs } from './bridge-logs.tsx';
import { Containers } from './containers.tsx';
import { Allowed, Blocked } from './history.tsx';
import { Monitor } from './monitor.tsx';
import { Ports } from './ports.tsx';
import { Routes } from './routes.tsx';
import { Rules } from './rules.tsx';
import { Runtime } from './runtime.tsx';

export const TABS: { title: string; View: ComponentType }[] = [
  { title: 'Containers', View: Containers },
  { title: 'Monitor', View: Monitor },
  { title: 'Blocked', View: Blocked },
  { title: 'Allowed', View: Allowed },
  { title: 'Bridge Logs', View: BridgeLogs },
  { title: 'Ports', View: Ports },
  { title: 'Routes', View: Routes },
  { title: 'Rules', View: Rules },
  { title: 'Runtime', View: Runtime },
  { title: 'About', View: About },
];

export const FIRST_TAB = TABS.findIndex(({ View }) => View === Monitor);
