import type { Tokens } from '../protocol/turn.ts';
import type { Slice } from './slice.ts';

export interface TokensSlice {
  /** By barrel name, since its latest start. They stay when it stops. */
  tokens: Record<string, Tokens>;
}

export const tokensSlice: Slice<TokensSlice> = () => ({ tokens: {} });
