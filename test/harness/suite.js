/** `COOPER_SUITE=all`: also the slow tests and repetitions that a plain `npm test` leaves out, to fit CI's time. */
export const FULL_SUITE = process.env.COOPER_SUITE === 'all';

/** Whether to run a slow test that both runtimes have. A plain `npm test` leaves it to bubblewrap, where it is quicker. */
export const RUNS_SLOW_REPEATS = FULL_SUITE || !process.env.COOPER_SHARE || process.env.COOPER_RUNTIME !== 'docker';
