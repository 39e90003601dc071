// The chart with its period controls, and the list of alerts and events in that period.

import { serverNow } from "../api.js";
import { Chart } from "../chart.js";
import { html, onAction, render } from "../dom.js";
import { download } from "../download.js";
import { clockTime, count, duration, sentence } from "../format.js";
import { History, SPANS } from "../history.js";
import { icon } from "../icons.js";
import { alertAnnotation, eventAnnotation } from "../annotations.js";
import { receiverLink, rememberLink } from "../routes.js";
import { VQM_CHART } from "../vqm-chart.js";
import { card, toast } from "../widgets.js";
import { annotationList } from "./annotation-list.js";
import { SoundPanel } from "./sound-panel.js";

/** The rest are behind a button, so that the cards below stay within reach. */
const LISTED_AT_FIRST = 8;
/** A period in the URL that ends further ahead than this is a mistake, and is ignored. */
const MAX_FUTURE_S = 86_400;

export class HistoryPanel {
  #zoom = (from, to) => this.#choose({ from, to });
  #chart = new Chart(VQM_CHART, this.#zoom);
  #controls = html("div.controls");
  #legend = html("div.legend");
  #listAll = false;
  #channel;
  #receiver;
  #history;
  element = html(
    "section.card",
    html("header", html("h2", "VQM over time", html("small", "lower is better")), this.#controls),
    this.#chart.element,
    this.#legend,
  );
  listElement = html("div.slot");
  /** Its charts follow this panel's period. */
  sound = new SoundPanel(this.#zoom);

  /** `query` has `span` in seconds, or `from` and `to` in Unix time, or neither. */
  constructor(channel, receiver, query) {
    this.#channel = channel;
    this.#receiver = receiver;
    this.#history = new History(channel, receiver, periodOf(query));
    onAction(this.element, {
      span: ({ span }) => this.#choose({ span }),
      download: () => this.#download().catch((error) => toast(sentence(error.message))),
    });
    onAction(this.listElement, {
      all: () => {
        this.#listAll = true;
        this.#draw();
      },
    });
  }

  async refresh() {
    const history = this.#history;
    await history.refresh();
    if (history === this.#history) this.#draw();
  }

  close() {
    this.#history = null;
    this.#chart.close();
    this.sound.close();
  }

  #choose(query) {
    this.#history = new History(this.#channel, this.#receiver, periodOf(query));
    rememberLink(receiverLink(this.#channel, this.#receiver, query));
    this.refresh().catch((error) => toast(sentence(error.message)));
  }

  #draw() {
    const { period, points, events, alerts, stepS } = this.#history;
    // Leave out alerts that have not fired. The line already shows such a brief breach.
    const fired = alerts.filter((alert) => alert.fired).map(alertAnnotation);
    const annotations = [...fired, ...events.map(eventAnnotation)].sort(
      (a, b) => b.startS - a.startS,
    );
    const bounds = this.#history.bounds();
    const marked = annotations.filter((annotation) => !annotation.isHarmless);
    this.#chart.show(points, marked, bounds, stepS);
    this.sound.showHistory(points, bounds, stepS);
    render(this.#controls, controls(period));
    render(this.#legend, legend(points, stepS, period));
    render(this.listElement, card("Alerts and events in this period", this.#list(annotations)));
  }

  #list(annotations) {
    if (!annotations.length) return html("p.muted", "None.");
    const shown = this.#listAll ? annotations : annotations.slice(0, LISTED_AT_FIRST);
    const rest = annotations.length - shown.length;
    return [
      annotationList(shown, serverNow(), { within: this.#receiver }),
      rest > 0 && html("button.link", { "data-action": "all" }, `Show ${count(rest)} more`),
    ];
  }

  async #download() {
    download(await this.#history.csv(), `${this.#channel}_${this.#receiver}.csv`);
  }
}

function periodOf({ span, from, to }) {
  const [fromS, toS] = [Number(from), Number(to)];
  if (fromS > 0 && toS > fromS && toS < serverNow() + MAX_FUTURE_S) return { fromS, toS };
  const known = SPANS.find(([, spanS]) => spanS === Number(span)) ?? SPANS[0];
  return { spanS: known[1] };
}

function controls(period) {
  const button = ([label, spanS]) =>
    html(
      "button",
      { "data-action": "span", "data-span": spanS, "aria-pressed": String(spanS === period.spanS) },
      label,
    );
  return [
    html("div.segments", { role: "group", "aria-label": "Period" }, SPANS.map(button)),
    html(
      "button",
      { "data-action": "download", title: "Download this period" },
      icon("download"),
      "CSV",
    ),
  ];
}

function legend(points, stepS, { spanS, fromS, toS }) {
  const entry = (key, text) => html("span", html(`i.key-${key}`), text);
  const has = (field) => points.some((point) => (point[field] ?? null) !== null);
  const fixedPeriod =
    !spanS && `${clockTime(fromS)} to ${clockTime(toS)}. Choose a period to follow live.`;
  return [
    !points.length && html("strong", "No scores in this period"),
    has("vqm") && entry("measured", stepS > 1 ? `Mean of each ${duration(stepS)}` : "Measured"),
    has("vqm_worst") && entry("worst", "Worst"),
    has("vqm_error") && entry("error", "Sampling error (95%)"),
    has("expected_vqm") && entry("expected", "Expected from the bit rate"),
    fixedPeriod ? html("strong.aside", fixedPeriod) : html("span.aside.hint", "Drag to zoom"),
  ];
}
