export const ROUNDS = Number(process.env.COOPER_ROUNDS ?? 5);

export const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1];
export const median = (values) => percentile(values, 0.5);

/** Takes each measure once a round, and starts each round with another, so that drift falls on all alike. */
export async function inRounds(measures, rounds = ROUNDS) {
  const names = Object.keys(measures);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < names.length; turn++) {
      const name = names[(round + turn) % names.length];
      results[name].push(await measures[name]());
    }
  }
  return results;
}

export async function milliseconds(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export const perRound = (a, b, combine) => a.map((value, round) => combine(value, b[round]));

const digits = (value) => (Math.abs(value) >= 1000 ? Math.round(value) : +value.toPrecision(3)).toLocaleString('en');

function withSpread(values) {
  const spread = values.length > 1 ? ` (${digits(Math.min(...values))} to ${digits(Math.max(...values))})` : '';
  return digits(median(values)) + spread;
}

/** `cooper` and each of `peers` are a value a round. The ratio is to the first peer; without one, the target is a value. */
function cells({ name, cooper, peers = {}, context = {}, atMost, atLeast }) {
  const [first] = Object.values(peers);
  const judged = first ? perRound(cooper, first, (a, b) => a / b) : cooper;
  const met = median(judged) <= (atMost ?? Infinity) && median(judged) >= (atLeast ?? -Infinity);
  const target = atMost === undefined ? atLeast !== undefined && `≥ ${digits(atLeast)}` : `≤ ${digits(atMost)}`;
  const beside = Object.entries({ ...peers, ...context }).map(([peer, values]) => `${peer} ${digits(median(values))}`);
  const verdict = target ? [target + (first ? 'x' : ''), met ? 'met' : 'MISSED'] : ['', ''];
  return [name, withSpread(cooper), beside.join(', '), first ? withSpread(judged) : '', ...verdict];
}

export function printTable(rows) {
  const lines = [['Measure', 'Cooper', 'Beside', 'Ratio to the first', 'Target', 'Result'], ...rows.map(cells)];
  const widths = lines[0].map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  lines.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  for (const line of lines) console.log(`| ${line.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`);
}
