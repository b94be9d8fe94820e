import type { Slice } from './slice.ts';

export interface Step {
  label: string;
  status: 'running' | 'done' | 'failed';
  /** The latest line of a build, or a failure's whole message, which can have several lines. */
  detail?: string;
}

/** Something that the user must see now. It stays until dismissed. */
export interface Alert {
  id: number;
  time: number;
  barrel: string;
  text: string;
  /** A login page that `openAlert` shows in the host's browser. */
  url?: string;
}

export interface ToolVersion {
  name: string;
  mode: string;
  /** Absent where it is not known. */
  host?: string;
  desired?: string;
  built?: string;
  /** Language servers and package managers, as built. */
  extras?: Record<string, string>;
}

export interface LifecycleSlice {
  phase: 'starting' | 'ready' | 'stopping' | 'failed';
  /** Of the start-up, or of the shut-down while stopping. */
  steps: Step[];
  runtime?: { name: string; version: string; limits: string; why: string };
  about: { version: string; node: string; configFolder: string; caFingerprint: string; cliCommand: string };
  versions: ToolVersion[];
  /** Open connections to the control socket. */
  clients: number;
  /** Those of them that show the panel. */
  panels: number;
  /** By topic, so that one can be withdrawn when its cause is gone. */
  warnings: Record<string, string>;
  alerts: Alert[];
  setStep(step: Step): void;
  warn(topic: string, text: string | undefined): void;
  alert(alert: Omit<Alert, 'id' | 'time'>): void;
  dismissAlert(id: number): void;
}

const MAX_ALERTS = 100;
let lastAlert = 0;

export const lifecycleSlice: Slice<LifecycleSlice> = (set) => ({
  phase: 'starting',
  steps: [],
  about: { version: '', node: '', configFolder: '', caFingerprint: '', cliCommand: 'cooper cli claude' },
  versions: [],
  clients: 0,
  panels: 0,
  warnings: {},
  alerts: [],
  setStep: (step) =>
    set(({ steps }) => {
      const index = steps.findIndex(({ label }) => label === step.label);
      return { steps: index === -1 ? [...steps, step] : steps.with(index, step) };
    }),
  warn: (topic, text) =>
    set((state) => {
      if (state.warnings[topic] === text) return state;
      const others = Object.entries(state.warnings).filter(([other]) => other !== topic);
      return { warnings: Object.fromEntries(text === undefined ? others : [...others, [topic, text]]) };
    }),
  alert: (alert) =>
    set(({ alerts }) => ({ alerts: [...alerts, { ...alert, id: ++lastAlert, time: Date.now() }].slice(-MAX_ALERTS) })),
  dismissAlert: (id) => set(({ alerts }) => ({ alerts: alerts.filter((alert) => alert.id !== id) })),
});
