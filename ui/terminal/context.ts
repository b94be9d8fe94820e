import { createContext, use } from 'react';
import type { Handover } from './handover.ts';
import type { Keyboard } from './keyboard.ts';
import type { Messages } from './messages.ts';
import type { Visibility } from './visibility.ts';

export interface Terminal {
  keyboard: Keyboard;
  visibility: Visibility;
  handover: Handover;
  messages: Messages;
  inColour: boolean;
}

export const TerminalContext = createContext<Terminal | undefined>(undefined);

export const useTerminal = (): Terminal => use(TerminalContext)!;
