/** `COOPER_SUITE=all`: also the slow tests and repetitions that a plain `npm test` leaves out, to fit CI's time. */
export const FULL_SUITE = process.env.COOPER_SUITE === 'all';
