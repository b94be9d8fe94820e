import type { BuildOptions } from '../runtime/runtime.ts';

/** How a version look-up reaches the network. */
export type Upstream = Pick<BuildOptions, 'extraCas' | 'upstreamProxy'>;
