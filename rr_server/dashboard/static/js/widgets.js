// Small pieces that several views show.

import { html, svg } from "./dom.js";
import { labelTerm, labelTexts } from "./filter.js";
import { briefTime, clockTime, count, duration } from "./format.js";
import { LEVELS } from "./health.js";
import { icon } from "./icons.js";
import { overviewLink } from "./routes.js";

const SEVERITY_LEVELS = { critical: "critical", warning: "warning", info: "unknown" };
/** Long enough to read one sentence. */
const TOAST_MS = 6000;
/** The sparkline's dashed line, where the rating changes from good to fair. */
const SPARKLINE_LIMIT_VQM = 0.4;
let toastTimer = null;

export function badge({ level, label }) {
  return html(`span.badge.${level}`, icon(level), label);
}

export function severityLevel(alert) {
  return SEVERITY_LEVELS[alert.severity];
}

export function alertChip(alert) {
  const firing = alert.state === "firing";
  return html(
    `span.chip.${firing && !alert.silenced ? severityLevel(alert) : "stopped"}`,
    { title: `${alert.severity}, ${alert.state}: ${alert.summary}` },
    icon(firing ? "bell" : "pending"),
    html("span", alert.rule, alert.silenced ? " (silenced)" : !firing && " (pending)"),
  );
}

/** Shows up to `most` labels, and a count of the rest. */
export function labelChips(labels, most = Infinity) {
  const texts = labelTexts(labels);
  const chip = (text, title = text) => html("span.label", { title }, text);
  return [
    texts.slice(0, most).map((text) => chip(text)),
    texts.length > most && chip(`+${texts.length - most}`, texts.slice(most).join(", ")),
  ];
}

/** Shows each label as a link to the agents that have it. */
export function labelLinks(labels) {
  const link = (text) => html("a.label", { href: overviewLink({ q: labelTerm(text) }) }, text);
  return labelTexts(labels).map(link);
}

/** The style that gives pictures the shape of a video `format`, or 16:9 if that is not known. */
export function aspectStyle(format) {
  return `--aspect: ${format ? format.width / format.height : 16 / 9}`;
}

/** Shows a number of receivers for each health level that has any. */
export function levelCounts(totals) {
  const counts = Object.entries(LEVELS)
    .filter(([level]) => totals[level])
    .map(([level, label]) =>
      html(`span.${level}`, icon(level), `${count(totals[level])} ${label.toLowerCase()}`),
    );
  return html("span.counts", counts.length ? counts : html("span.muted", "No receivers yet"));
}

/** A row of buttons of which one is pressed. `choices` are `[value, text, isDisabled]`. */
export function segments(action, label, choices, chosen) {
  const button = ([value, text, isDisabled]) =>
    html(
      "button",
      {
        "data-action": action,
        "data-value": value,
        "aria-pressed": String(value === chosen),
        disabled: isDisabled ? "" : null,
      },
      text,
    );
  return html("div.segments", { role: "group", "aria-label": label }, choices.map(button));
}

/** Shows when a state began, such as "14:05, 3 min ago". */
export function sinceLabel({ sinceS, orEarlier }, nowS) {
  if (sinceS === null) return null;
  if (orEarlier) return html("span.since", html("small", "over a minute ago"));
  const age = html("small", `${duration(nowS - sinceS)} ago`);
  return html("span.since", { title: clockTime(sinceS) }, briefTime(sinceS), " ", age);
}

/** Draws VQM on a fixed scale of 0 to 1, so that rows can be compared. A gap breaks the line. */
export function sparkline(values) {
  const [width, height] = [120, 28];
  const y = (vqm) => (height - 2 - Math.min(vqm, 1) * (height - 4)).toFixed(1);
  let path = "";
  values.forEach((vqm, index) => {
    if (vqm === null) return;
    const point = `${(((index + 0.5) * width) / values.length).toFixed(1)} ${y(vqm)}`;
    // As on the chart, one missing second does not break the line.
    const joined = (values[index - 1] ?? values[index - 2] ?? null) !== null;
    path += joined ? `L${point}` : `M${point}h0`;
  });
  return svg(
    "svg.sparkline",
    { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("path.limit", { d: `M0 ${y(SPARKLINE_LIMIT_VQM)}H${width}` }),
    svg("path.line", { d: path }),
  );
}

export function card(title, ...content) {
  return html("section.card", html("h2", title), content);
}

/** Builds a table from rows of `[name, value, note]`. A row that is false or null is left out. */
export function facts(rows) {
  const row = ([name, value, note]) =>
    html("div", html("dt", name), html("dd", value, note && html("small", note)));
  return html("dl.facts", rows.filter(Boolean).map(row));
}

export function notice(level, text) {
  return html(`p.notice.${level}`, icon(level), html("span", text));
}

export function toast(text) {
  const element = document.getElementById("toast");
  element.textContent = text;
  element.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), TOAST_MS);
}
