// A receiver's sound: how it is now, and its lip-sync and loudness over the history's period.

import { Chart } from "../chart.js";
import { html, render } from "../dom.js";
import { MISSING, clockTime, sentence, signed } from "../format.js";
import { EVENT_NAMES } from "../health.js";
import {
  ACCEPTABLE_OFFSET_MS,
  isOutOfStep,
  isSoundCurrent,
  loudnessText,
  offsetText,
} from "../sound.js";
import { badge } from "../widgets.js";

/** The scale reaches at least this far each way, so that a trivial change does not look large. */
const MIN_REACH_DB = 3;
/** The room above and below the values, as a share of their range. */
const MARGIN_SHARE = 0.15;

const LIP_SYNC_CHART = {
  ...chartOf("offset_ms", ACCEPTABLE_OFFSET_MS, offsetText),
  label: "Lip-sync over time",
  paintBackground(plot, theme) {
    paintBetween(plot, theme.colour("band-fair"), plot.scales.y.min, plot.scales.y.max);
    paintBetween(plot, theme.colour("band-excellent"), ...ACCEPTABLE_OFFSET_MS);
    for (const limitMs of ACCEPTABLE_OFFSET_MS) {
      paintBetween(plot, theme.colour("good"), limitMs, limitMs);
    }
  },
};

const LOUDNESS_CHART = {
  ...chartOf("loudness_change_db", [-MIN_REACH_DB, MIN_REACH_DB], loudnessText),
  label: "Loudness change over time",
  paintBackground(plot, theme) {
    paintBetween(plot, theme.colour("sunken"), plot.scales.y.min, plot.scales.y.max);
    paintBetween(plot, theme.colour("line"), 0, 0);
  },
};

const ACCEPTABLE = `${ACCEPTABLE_OFFSET_MS.map((ms) => signed(ms, 0)).join(" to ")} ms`;
const ONLY_SINGLE_SCORES =
  "Lip-sync and loudness are charted for periods of up to 15 min, within the last hour.";

/** Charts one field of `audio`, on a scale that always includes `least` and `most`. */
function chartOf(field, [least, most], text) {
  const read = (row) => row.audio?.[field] ?? null;
  const describe = (point) => {
    if (!point) return "No score";
    if (read(point) !== null) return text(read(point));
    return point.audio?.reason ? sentence(`not measured: ${point.audio.reason}`) : "Not measured";
  };
  return {
    topPx: 8,
    range(low, high) {
      const [bottom, top] = [Math.min(low ?? least, least), Math.max(high ?? most, most)];
      const margin = (top - bottom) * MARGIN_SHARE;
      return [bottom - margin, top + margin];
    },
    axis: { space: 20, values: (_plot, ticks) => ticks.map(tickLabel) },
    lines: [{ read, colour: "accent", width: 2 }],
    tooltip: (timeS, point) => [
      html("strong", clockTime(point?.timeS ?? timeS)),
      html("p", describe(point)),
    ],
  };
}

function tickLabel(value) {
  if (Math.abs(value) >= 1000) return `${signed(value / 1000, value % 1000 ? 1 : 0)}k`;
  return signed(value, Number.isInteger(value) ? 0 : 1);
}

/** Fills the chart between two values. If they are equal, it draws a line. */
function paintBetween(plot, colour, low, high) {
  const { ctx, bbox } = plot;
  const [bottom, top] = [low, high].map((value) => Math.round(plot.valToPos(value, "y", true)));
  ctx.save();
  ctx.fillStyle = colour;
  ctx.fillRect(bbox.left, top, bbox.width, Math.max(bottom - top, uPlot.pxRatio));
  ctx.restore();
}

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
  if (["lost", "mismatch"].includes(receiver.audio_state)) {
    const type = `audio_${receiver.audio_state}`;
    const details = new Set(events.filter((one) => one.type === type).map((one) => one.detail));
    const why = [...details].filter(Boolean).join(", and ");
    return [badge({ level: "critical", label: EVENT_NAMES[type] }), why && sentence(why)];
  }
  // A receiver that is silent along with its source has lost nothing, so it stays `present`.
  if (source?.audio_state === "lost" && isSoundCurrent(source)) {
    return ["Nothing lost", "Its source is silent."];
  }
  return [badge({ level: "good", label: "Present" })];
}

function whyUnmeasured(score, source) {
  if (!score) return "there is no current score";
  if (score.audio?.reason) return score.audio.reason;
  if (source?.audio_state === "off") return "the source's agent does not measure sound";
  return "the source has no sound to compare with";
}
