// Describes the model's scale and its seven contributions in words that a viewer would use.

/** The five ratings. Each applies to a VQM under its `below`. */
export const BANDS = [
  { rating: "Excellent", below: 0.2, level: "good" },
  { rating: "Good", below: 0.4, level: "good" },
  { rating: "Fair", below: 0.6, level: "warning" },
  { rating: "Poor", below: 0.8, level: "critical" },
  { rating: "Bad", below: Infinity, level: "critical" },
];

const KINDS = [
  { name: "Blur", terms: ["si_loss", "hv_loss"], looks: "Detail and edges are lost" },
  { name: "Blocking", terms: ["hv_gain"], looks: "Square edges appear" },
  { name: "Noise", terms: ["ct_ati_gain"], looks: "Flicker, or blocks that flash" },
  {
    name: "Colour errors",
    terms: ["chroma_spread", "chroma_extreme"],
    looks: "Smears, or wrong patches",
  },
  { name: "Sharpening", terms: ["si_gain"], looks: "Counts in the picture's favour" },
];

/** An impairment that adds less than this, a tenth of a rating band, is not named as a cause. */
const MIN_CAUSE_VQM = 0.02;
/** A second cause is named only if it adds at least this share of what the first does. */
const SECOND_CAUSE_SHARE = 0.5;

export function bandOf(vqm) {
  return BANDS.find((band) => vqm < band.below);
}

/** Returns each kind of impairment, in a fixed order, with `cost`: what it adds to VQM. */
export function impairments(score) {
  return KINDS.map((kind) => {
    const cost = kind.terms.reduce((sum, term) => sum + (score.contributions[term] ?? 0), 0);
    return { ...kind, cost };
  });
}

export function isPacketLoss(score) {
  return score.cause === "packet loss";
}

/**
 * The score's cause, such as "Packet loss" or "Blocking and blur". A score that release 0.1 stored
 * has none, and gets the one or two impairments that add most to it.
 */
export function mainCauses(score) {
  if (score.cause) return score.cause[0].toUpperCase() + score.cause.slice(1);
  const [first, second] = impairments(score).sort((a, b) => b.cost - a.cost);
  if (first.cost < MIN_CAUSE_VQM) return "";
  return second.cost < first.cost * SECOND_CAUSE_SHARE
    ? first.name
    : `${first.name} and ${second.name.toLowerCase()}`;
}
