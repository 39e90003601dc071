// A receiver's sound: how it is now, and its lip-sync and loudness over the history's period.

import { Chart } from "../chart.js";
import { html, render } from "../dom.js";
import { MISSING, sentence, signed } from "../format.js";
import { LIP_SYNC_CHART, LOUDNESS_CHART } from "../sound-charts.js";
import {
  ACCEPTABLE_OFFSET_MS,
  hasSoundFault,
  isOutOfStep,
  isSoundCurrent,
  loudnessText,
  offsetText,
  soundFault,
} from "../sound.js";
import { badge } from "../widgets.js";

const ACCEPTABLE = `${ACCEPTABLE_OFFSET_MS.map((ms) => signed(ms, 0)).join(" to ")} ms`;
const ONLY_SINGLE_SCORES =
  "Lip-sync and loudness are charted for periods of up to 15 min, within the last hour.";

export class SoundPanel {
  #now = html("div.slot");
  #overTime = html("div.sound-charts");
  #note = html("p.muted", { hidden: "" }, ONLY_SINGLE_SCORES);
  #charts;
  #figures;
  #hasSound = false;
  #isSummarised = false;
  element = html("section.card.sound", html("h2", "Sound"), this.#now, this.#overTime, this.#note);

  /** `onZoom` is as for `Chart`. */
  constructor(onZoom) {
    this.#charts = [LIP_SYNC_CHART, LOUDNESS_CHART].map((kind) => new Chart(kind, onZoom));
    const captions = [
      ["Lip-sync", `in ms; above 0 the sound is late. Viewers accept the band, ${ACCEPTABLE}`],
      ["Loudness change", "in dB; above 0 it is louder than the source"],
    ];
    this.#figures = captions.map(([name, note], index) =>
      html("figure", html("figcaption", name, html("small", note)), this.#charts[index].element),
    );
  }

  /** `score` is null unless it is current, and `source` may be null. `events` are open. */
  show(receiver, score, source, events) {
    const absence = absenceText(receiver, source);
    render(this.#now, absence ? html("p.muted", absence) : facts(receiver, score, source, events));
    this.#hasSound = !absence;
    this.#showNote();
  }

  showHistory(points, bounds, stepS) {
    const isMeasured = ({ audio }) =>
      audio && (audio.offset_ms ?? audio.loudness_change_db) !== null;
    if (!points.some(isMeasured)) this.#overTime.replaceChildren();
    else if (!this.#overTime.firstChild) this.#overTime.append(...this.#figures);
    for (const chart of this.#charts) chart.show(points, [], bounds, stepS);
    this.#isSummarised = stepS > 1;
    this.#showNote();
  }

  close() {
    for (const chart of this.#charts) chart.close();
  }

  #showNote() {
    this.#note.hidden = !(this.#hasSound && this.#isSummarised);
  }
}

/** Says why a receiver has no sound to show, or returns null if it has some. */
function absenceText(receiver, source) {
  if (receiver.audio_state === "off") {
    return "Not measured. Its agent or its source's runs with --audio off, or cannot decode it.";
  }
  if (receiver.audio_state !== "never") return null;
  if (source?.audio_state !== "present") return "This receiver has never had sound.";
  return (
    "This receiver has never had sound, though its source has. " +
    "If that is meant, start its agent with --audio off."
  );
}

function facts(receiver, score, source, events) {
  const fact = (name, value, note) =>
    html("div", html("dt", name), html("dd", value, note && html("small", note)));
  const { offset_ms: offsetMs = null, loudness_change_db: changeDb = null } = score?.audio ?? {};
  const offset = () =>
    badge({ level: isOutOfStep(offsetMs) ? "warning" : "good", label: offsetText(offsetMs) });
  return html(
    "dl.sound-facts",
    fact("State", ...stateOf(receiver, source, events)),
    offsetMs === null
      ? fact("Lip-sync", "Not measured", sentence(whyUnmeasured(score, source)))
      : fact("Lip-sync", offset(), `Viewers accept ${ACCEPTABLE}.`),
    changeDb === null
      ? fact("Loudness change", "Not measured")
      : fact("Loudness change", loudnessText(changeDb), "Against the source."),
    fact("Track", receiver.input.audio || MISSING),
  );
}

function stateOf(receiver, source, events) {
  if (!isSoundCurrent(receiver)) return [badge({ level: "unknown", label: "Not known" })];
  const fault = soundFault(receiver, events);
  if (fault) return [badge(fault), sentence(fault.why)];
  // A receiver that is silent along with its source has lost nothing, so it stays `present`.
  if (source && hasSoundFault(source)) return ["Nothing lost", "Its source is silent."];
  return [badge({ level: "good", label: "Present" })];
}

function whyUnmeasured(score, source) {
  if (!score) return "there is no current score";
  if (score.audio?.reason) return score.audio.reason;
  if (source?.audio_state === "off") return "the source's agent does not measure sound";
  return "the source has no sound to compare with";
}
