import { FULL_SUITE } from './suite.js';

/** A reporter that says why tests were skipped, and fails the run for it in CI. */
export default class Skips {
  onTestRunEnd(modules) {
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    const reasons = new Map();
    for (const test of skipped) {
      const reason =
        test.result().note ?? /\(skipped: (.*?)\)/.exec(test.fullName)?.[1] ?? 'not selected, or its set-up failed';
      reasons.set(reason, (reasons.get(reason) ?? 0) + 1);
    }
    for (const [reason, count] of reasons) console.log(`Skipped ${count} tests: ${reason}.`);
    if (process.env.COOPER_SHARE && !FULL_SUITE) console.log('COOPER_SUITE=all adds the slowest tests.');
    if (skipped.length > 0 && process.env.CI) {
      console.log('In CI a skipped test is a failure.');
      process.exitCode = 1;
    }
  }
}
