// Chooses which pair of an incident's evidence to show.

import { capitalised } from "./format.js";

const PHASES = ["before", "during", "after"];

/**
 * Returns `{names, moments, pair}`: the receivers that have evidence, the chosen one's moments, and
 * the pair to show, if there is any. `wanted` may name a `receiver` and a `moment`. Otherwise the
 * `origin` is preferred, and its latest pair from during the fault.
 */
export function chooseEvidence(evidence, wanted, origin) {
  const names = [...new Set(evidence.map((pair) => pair.receiver))];
  const receiver = [wanted.receiver, origin, names[0]].find((name) => names.includes(name));
  const moments = momentsOf(evidence.filter((pair) => pair.receiver === receiver));
  const kept = moments.filter(({ pair }) => pair);
  const chosen =
    kept.find(({ name }) => name === wanted.moment) ??
    kept.findLast(({ pair }) => pair.phase === "during") ??
    kept[0];
  return { names, moments, pair: chosen?.pair ?? null };
}

/** Each is `{name, pair}`, such as "During" and then "During 2". An empty phase has no `pair`. */
function momentsOf(pairs) {
  return PHASES.flatMap((phase) => {
    const [first, ...further] = pairs.filter((pair) => pair.phase === phase);
    const name = capitalised(phase);
    return [
      { name, pair: first },
      ...further.map((pair, index) => ({ name: `${name} ${index + 2}`, pair })),
    ];
  });
}
