// An incident's evidence: one pair at a time, side by side, wiped, or under its heat map.

import { html, onAction, render } from "../dom.js";
import { capitalised, clockTime, count, seconds, sentence } from "../format.js";
import { describe, heatLegend, heatOverlay } from "../heat-map.js";
import { storedPicture } from "../picture.js";
import { isOnlySound } from "../sound.js";
import { aspectStyle, notice, segments } from "../widgets.js";

const MODES = { pair: "Side by side", wipe: "Wipe", heat: "Heat map" };
const NOT_ALIGNED =
  "Not the same frame: the receiver had no lock. " +
  "The source's picture is the one that it should have shown.";
const ONLY_SOUND =
  "This incident is about the sound, which is not recorded. " +
  "The pictures only show what was on at the time, so expect them to look fine.";

const PHASES = ["before", "during", "after"];

export class EvidencePanel {
  #controls = html("div.controls");
  #preface = html("div.slot", { hidden: "" });
  #stage = html("div.stage");
  #slider = html("input", { type: "range", value: 50, "aria-label": "Wipe position" });
  #notes = html("div.stack.evidence-notes");
  #wanted = {};
  #mode = "pair";
  #incident = null;
  #format = null;
  element = html(
    "section.card.evidence",
    html("header", html("h2", "Evidence"), this.#controls),
    this.#preface,
    html("div.viewer", this.#stage, this.#slider),
    this.#notes,
  );

  constructor() {
    const want = (field) => (data) => {
      this.#wanted[field] = data.value;
      this.#draw();
    };
    onAction(this.element, {
      receiver: want("receiver"),
      moment: want("moment"),
      mode: ({ value }) => {
        this.#mode = value;
        this.#draw();
      },
    });
    this.#slider.addEventListener("input", () => this.#wipeTo(this.#slider.valueAsNumber));
    for (const type of ["pointerdown", "pointermove"]) {
      this.#stage.addEventListener(type, (event) => this.#followPointer(event));
    }
  }

  /** `format` is the source's, if it is known. */
  show(incident, format) {
    [this.#incident, this.#format] = [incident, format];
    this.#draw();
  }

  #draw() {
    const { evidence, origin, no_evidence: why } = this.#incident;
    const choice = chooseEvidence(evidence, this.#wanted, origin);
    const { pair } = choice;
    const isOfSound = isOnlySound(this.#incident);
    // The other modes are for finding damage in the picture.
    if (isOfSound) this.#mode = "pair";
    const mode = this.#mode;
    this.#preface.hidden = !(pair && isOfSound);
    render(this.#preface, isOfSound && notice("info", ONLY_SOUND));
    this.element.style.cssText = aspectStyle(this.#format);
    this.element.dataset.mode = pair ? mode : "none";
    this.#slider.hidden = !pair || mode !== "wipe";
    render(this.#controls, pair && controls(choice, mode, isOfSound));
    render(this.#stage, pair && pictures(pair, mode));
    render(
      this.#notes,
      pair ? notes(pair, mode) : html("p.muted", sentence(why ?? "there is none")),
    );
  }

  #followPointer(event) {
    if (this.#mode !== "wipe" || event.buttons !== 1) return;
    if (event.type === "pointerdown") this.#stage.setPointerCapture(event.pointerId);
    const { left, width } = this.#stage.getBoundingClientRect();
    this.#slider.value = (100 * (event.x - left)) / width;
    this.#wipeTo(this.#slider.valueAsNumber);
  }

  #wipeTo(percent) {
    this.#stage.style.setProperty("--wipe", `${percent}%`);
  }
}

function controls({ names, moments, pair }, mode, isOfSound) {
  const receivers = names.map((name) => [name, name]);
  const choices = moments.map((moment) => [moment.name, moment.name, !moment.pair]);
  return [
    html(
      "div.slot",
      names.length > 1 && segments("receiver", "Receiver", receivers, pair.receiver),
    ),
    segments("moment", "Moment", choices, moments.find((moment) => moment.pair === pair).name),
    !isOfSound && segments("mode", "Compare", Object.entries(MODES), mode),
  ];
}

/** Every mode has the same two figures, arranged by CSS, so that none is fetched again. */
function pictures(pair, mode) {
  const figure = (kind, caption, path, over) =>
    html(
      `figure.${kind}`,
      html("figcaption", caption),
      html("div.frame", storedPicture(path, caption), over),
    );
  const heat = mode === "heat" && pair.heat_map && heatOverlay(pair.heat_map);
  return [
    figure("original", "Source", pair.source),
    figure("received", `Received at ${pair.receiver}`, pair.received, heat),
  ];
}

function notes({ aligned, time, source_frame: frame, heat_map: map }, mode) {
  const when = clockTime(seconds(time));
  return [
    mode === "heat" &&
      (map
        ? [heatLegend(), html("p", describe(map))]
        : notice("info", "This frame was not scored, so it has no heat map.")),
    aligned
      ? html("p.muted", `Both show frame ${count(frame)} of the source, received at ${when}.`)
      : notice("warning", `${NOT_ALIGNED} Received at ${when}.`),
  ];
}

/**
 * Returns `{names, moments, pair}`: the receivers that have evidence, the chosen one's moments, and
 * the pair to show, if there is any. `wanted` may name a `receiver` and a `moment`. Otherwise the
 * `origin` is preferred, and its latest pair from during the fault.
 */
function chooseEvidence(evidence, wanted, origin) {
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
