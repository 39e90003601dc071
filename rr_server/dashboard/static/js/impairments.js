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
