import type { Slice } from './slice.ts';

export interface TokensSlice {
  /** By barrel name. */
  tokens: Record<string, { input: number; output: number; cached: number }>;
}

export const tokensSlice: Slice<TokensSlice> = () => ({ tokens: {} });
