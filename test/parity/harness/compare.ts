/** What is wrong with a barrel's outcome, as lines for a person to read. None means that the case passes. */

const without = (facts, others) => facts.filter((fact) => !others.includes(fact));

function compareStates(expected, actual, [first, second] = ['host', 'barrel']) {
  return [
    ...without(expected, actual).map((fact) => `only ${first}: ${fact}`),
    ...without(actual, expected).map((fact) => `only ${second}: ${fact}`),
  ];
}

export function disagreements(host, barrel) {
  const [expected, actual] = [host, barrel].map(({ stdout }) => JSON.stringify(stdout));
  return [
    ...(host.code === barrel.code ? [] : [`exit code: ${host.code} on the host, ${barrel.code} in the barrel`]),
    ...(expected === actual ? [] : [`stdout on the host: ${expected}`, `stdout in the barrel: ${actual}`]),
    ...compareStates(host.state, barrel.state),
  ];
}

/** The last step must fail, say what to do, and change nothing. */
export function faultsOfRefusal(says, barrel) {
  if (!barrel.isLastStep) return [`a step before the refused one failed, with ${barrel.code}`];
  return [
    ...(barrel.code === 0 ? ['it should have been refused, but exited 0'] : []),
    ...(says.test(barrel.stderr) ? [] : [`it should say what to do, matching ${says}`]),
    ...compareStates(barrel.before, barrel.state, ['before the refusal', 'after the refusal']),
  ];
}

/** It must work as on the host, but the host must see no change in the facts that match `own`. */
export function faultsOfOwn({ own, mountPoint }, host, barrel) {
  const isOwn = (fact) => own.test(fact);
  const state = [...host.state.filter((fact) => !isOwn(fact)), ...barrel.before.filter(isOwn)];
  if (compareStates(host.state, state).length === 0) return [`on the host it changes nothing that matches ${own}`];
  return disagreements(
    { ...host, state },
    { ...barrel, state: barrel.state.filter((fact) => !mountPoint?.test(fact)) },
  );
}

/** `expected` is the case's `held` and `alert`. */
export function interruptions(expected, { held, alerts }) {
  const isExpected = (text) => expected.alert?.test(text);
  return [
    ...(expected.held ? [] : held.map((request) => `held: ${request}`)),
    ...(expected.held && held.length === 0 ? ['nothing was held'] : []),
    ...alerts.filter((text) => !isExpected(text)).map((text) => `alert: ${text}`),
    ...(expected.alert && !alerts.some(isExpected) ? [`no alert matches ${expected.alert}`] : []),
  ];
}
