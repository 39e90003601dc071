// Compares the measured score with the one expected from the bit rate, and explains the difference.

import { html } from "../dom.js";
import { bitRate, fixed, sentence, signed } from "../format.js";
import { bandOf, isPacketLoss } from "../impairments.js";
import { SOUND_EVENTS } from "../sound.js";
import { card, facts } from "../widgets.js";

/** The parametric models are themselves off by about 0.1, so a smaller excess means nothing. */
const NOTABLE_EXCESS_VQM = 0.15;
/**
 * Video that is hard to encode can pass the first level on a clean path, but was not seen to pass
 * this.
 */
const LARGE_EXCESS_VQM = 0.4;
/** Recent scores that vary by more than the models' own error are too unsteady to explain. */
const STEADY_WITHIN_VQM = 0.1;
/** Changes that are undone before scoring, and faults of the sound, add nothing to a score. */
const UNSCORED_EVENTS = ["delay_changed", "geometry_changed", ...SOUND_EVENTS];
const LOSS_ADVICE = "Corrupt packets explain the damage. Look for loss on the path.";

/**
 * `score` is null unless it is current. `recent` is `{scores, events}`: the last few scores, and
 * the events in the score's window.
 */
export function expectationCard(score, input, recent) {
  const title = "Encoder or path?";
  if (!score) return card(title, html("p.muted", "There is no current score to compare."));
  const reason = score.expected_reason && html("p.muted", sentence(score.expected_reason));
  if (score.expected_vqm === null) {
    const loss = isPacketLoss(score) && html("p.explanation", LOSS_ADVICE);
    return card(title, loss, html("p", "There is no expected score for this stream."), reason);
  }
  return card(
    title,
    html("p.explanation", explainExcess(score, recent)),
    facts([
      ["Measured VQM", fixed(score.vqm)],
      ["Expected VQM", fixed(score.expected_vqm), score.expected_extrapolated && "extrapolated"],
      ["Excess", signed(score.excess_vqm)],
      ["Bit rate now", bitRate(input.bitrate_bps)],
    ]),
    html("p.muted", "An indication, not a diagnosis: it rests on a model of typical encoders."),
    reason,
  );
}

export function explainExcess(score, { scores, events }) {
  const { vqm, excess_vqm: excess } = score;
  const isMoving = (field) => {
    const values = scores.map((score) => score[field]).filter((value) => value !== null);
    return Math.max(...values) - Math.min(...values) > STEADY_WITHIN_VQM;
  };
  if (isPacketLoss(score)) return LOSS_ADVICE;
  if (bandOf(vqm).level === "good") return "The picture is good, so there is nothing to explain.";
  if (events.some((event) => event.type === "overlay" && event.end === null)) {
    return "Something is laid over the picture, and counts as damage unless it is ignored.";
  }
  if (events.some((event) => !UNSCORED_EVENTS.includes(event.type))) {
    return "An event lies within this score, so the bit rate says little.";
  }
  // After a step in the bit rate, the measured and expected scores follow it at different speeds.
  if (isMoving("vqm") || isMoving("expected_vqm")) return "Too soon to say: the scores are moving.";
  if (excess > LARGE_EXCESS_VQM) return "Far worse than the bit rate explains. Look at the path.";
  if (excess <= NOTABLE_EXCESS_VQM || bandOf(vqm - excess).level !== "good") {
    return "The bit rate can explain this. The encoder may be short of bits.";
  }
  return "Worse than usual at this rate: hard video, or the path.";
}
