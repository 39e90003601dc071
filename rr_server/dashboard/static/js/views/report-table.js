// The figures of an availability report: the totals, a row for each group, and the worst incidents.

import { html } from "../dom.js";
import {
  MISSING,
  capitalised,
  count,
  day,
  duration,
  plural,
  seconds,
  timeOfDay,
} from "../format.js";
import { incidentLink, receiverLink, reportLink } from "../routes.js";
import { badge, severityLevel } from "../widgets.js";

/** Each is `[field, label, class]`. The class gives the colour and the pattern. */
const PARTS = [
  ["good_s", "Good", "good"],
  ["degraded_s", "Degraded", "warning"],
  ["bad_s", "Bad", "critical"],
  ["no_signal_s", "No signal", "no-signal"],
  ["not_measured_s", "Not measured", "unknown"],
];

export function totals({ total, span_s: spanS }) {
  const figure = (name, value, note) =>
    html("div", html("dt", name), html("dd", value, html("small", note)));
  const part = ([field, label, tone]) =>
    figure([html(`i.swatch.${tone}`), label], length(total[field]), percent(total[field] / spanS));
  return [
    html(
      "dl.report-totals",
      figure("Availability", percent(total.availability), "of the measured time"),
      PARTS.map(part),
    ),
    bar(total),
  ];
}

/** Sorts a copy of the rows: the longest without a usable picture first. */
export function worstFirst(rows) {
  const lost = (row) => row.bad_s + row.no_signal_s;
  return rows.toSorted(
    (a, b) => lost(b) - lost(a) || b.degraded_s - a.degraded_s || a.good_s - b.good_s,
  );
}

export function rowsTable(report, rows, choice) {
  const names = [capitalised(report.by), "Share of the span", "Availability"];
  const row = (item) =>
    html(
      "tr",
      html("th", { scope: "row" }, rowName(item, report, choice), html("small", notes(item))),
      html("td.report-share", bar(item)),
      html("td.report-availability", html("strong", percent(item.availability))),
      PARTS.map(([field, label]) =>
        html(item[field] ? "td" : "td.none", { "data-label": label }, length(item[field])),
      ),
    );
  return table("report-rows", [...names, ...PARTS.map(([, label]) => label)], rows.map(row));
}

export function incidentsTable(incidents) {
  const row = (incident) =>
    html(
      "tr",
      html(
        "th",
        { scope: "row" },
        html(
          "a",
          { href: incidentLink(incident.id) },
          `${capitalised(incident.cause)} at ${incident.channel}/${incident.origin ?? "source"}`,
        ),
        html("small", incident.summary),
      ),
      html("td", badge({ level: severityLevel(incident), label: capitalised(incident.severity) })),
      html("td", { "data-label": "Began" }, dated(seconds(incident.start))),
      html(
        "td",
        { "data-label": "In the span" },
        duration(incident.duration_s),
        !incident.end && ", still open",
      ),
      html("td", { "data-label": "Receivers" }, count(incident.receiver_count)),
    );
  const names = ["Incident", "Severity", "Began", "In the span", "Receivers"];
  return table("report-incidents", names, incidents.map(row));
}

function table(kind, names, rows) {
  const headings = names.map((name) => html("th", { scope: "col" }, name));
  return html(
    `table.report-table.${kind}`,
    html("thead", html("tr", headings)),
    html("tbody", rows),
  );
}

/** A group leads to a report of its receivers, and a receiver to its chart of the same span. */
function rowName({ name, channel, receiver }, { by, since, until }, choice) {
  if (name === null) return html("em", `Without ${by}`);
  const label = [choice.label, `${by}=${name}`].filter(Boolean).join(", ");
  const href = receiver
    ? receiverLink(channel, receiver, { from: seconds(since), to: seconds(until) })
    : reportLink({ ...choice, by: "receiver", ...(channel ? { channel } : { label }) });
  return html("a", { href }, html("bdi", name));
}

function notes({ receiver, receivers, estimated_s: estimatedS }) {
  const parts = [!receiver && plural(receivers, "receiver")];
  return [...parts, estimatedS && `${length(estimatedS)} estimated`].filter(Boolean).join(", ");
}

function bar(row) {
  const part = ([field, label, tone]) =>
    html(`i.${tone}`, {
      style: `flex-grow: ${row[field]}`,
      title: `${label}: ${length(row[field])}`,
    });
  return html("div.report-bar", PARTS.filter(([field]) => row[field]).map(part));
}

/** Gives the day even if it is today, since a report is read later. */
function dated(timeS) {
  return `${day(timeS)}, ${timeOfDay(timeS)}`;
}

/** Rounds down, so that only the whole reads as 100%. */
function percent(share) {
  if (share === null) return MISSING;
  if (share > 0 && share < 1e-4) return "<0.01%";
  return `${(Math.floor(share * 1e4 + 1e-6) / 100).toFixed(share % 1 ? 2 : 0)}%`;
}

/** Unlike `duration`, it keeps the minutes of a long time, so that a row can be added up. */
function length(lengthS) {
  const units = [
    [Math.floor(lengthS / 86_400), "d"],
    [Math.floor(lengthS / 3600) % 24, "h"],
    [Math.floor(lengthS / 60) % 60, "min"],
    [lengthS < 3600 ? lengthS % 60 : 0, "s"],
  ];
  const shown = units.filter(([value]) => value).map((unit) => unit.join(" "));
  return shown.join(" ") || "0";
}
