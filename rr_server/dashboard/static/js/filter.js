// What the overview's filter box means. A term is a word to look for, or a label: `region=north`.

/** A term ends at a space, unless that is within quotes, as in `site="New York"`. */
const TERM = /(?:[^\s"]|"[^"]*"?)+/g;

export function labelTexts(labels = {}) {
  return Object.entries(labels).map(([key, value]) => `${key}=${value}`);
}

/** The text to type into the filter to find a label. */
export function labelTerm(text) {
  const plain = text.replaceAll('"', "");
  return /\s/.test(plain) ? plain.replace(/=(.*)/, '="$1"') : plain;
}

/** Returns what the filter searches of one agent, as `{words, labels}`. */
export function searchable(words, labels) {
  const texts = labelTexts(labels);
  return { words: folded([...words, ...texts].join(" ")), labels: texts.map(folded) };
}

/**
 * Returns a test of whether a `searchable` matches every term of `text`. A label that one of `all`
 * has must match in full, so that `region=north` leaves out `region=northeast`. Any other is taken
 * to be partly typed.
 */
export function matcher(text, all) {
  const tests = (text.match(TERM) ?? []).map(folded).map((term) => {
    if (!term.includes("=")) return ({ words }) => words.includes(term);
    const hasInFull = ({ labels }) => labels.includes(term);
    if (all.some(hasInFull)) return hasInFull;
    return ({ labels }) => labels.some((label) => label.startsWith(term));
  });
  return (subject) => tests.every((test) => test(subject));
}

function folded(text) {
  return text.toLowerCase().replaceAll('"', "");
}
