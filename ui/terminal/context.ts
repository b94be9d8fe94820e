import { createContext, use } from 'react';
import type { Keyboard } from './keyboard.ts';
import type { Messages } from './messages.ts';
import type { Sight } from './sight.ts';

export interface Terminal {
  keyboard: Keyboard;
  sight: Sight;
  messages: Messages;
  inColour: boolean;
}

export const TerminalContext = createContext<Terminal | undefined>(undefined);

export const useTerminal = (): Terminal => use(TerminalContext)!;
