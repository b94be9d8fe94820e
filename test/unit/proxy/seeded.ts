import fc from 'fast-check';

/** A property that runs the same cases every time. The last argument is the check. */
export function forAll(...parts) {
  const check = parts.pop();
  fc.assert(
    fc.property(...parts, (...values) => void check(...values)),
    { seed: 2026, numRuns: 1000 },
  );
}

export const textOf = (...pieces) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 12 });

export const splitPoints = fc.array(fc.nat(), { maxLength: 8 });

/** `bytes` in pieces, none of them empty. */
export function splitAt(bytes, places) {
  const edges = [...new Set([0, ...places.map((at) => at % (bytes.length + 1)), bytes.length])].sort((a, b) => a - b);
  return edges.slice(1).map((end, index) => bytes.subarray(edges[index], end));
}

/** `bytes` with a few of them changed, and perhaps cut short. */
export const damaged = (bytes) =>
  fc.tuple(fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }), fc.option(fc.nat())).map(([edits, end]) => {
    const copy = Buffer.from(bytes);
    for (const [at, value] of edits) copy[at % copy.length] = value;
    return end === null ? copy : copy.subarray(0, end % copy.length);
  });
