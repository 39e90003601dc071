// One channel in the overview: a header for its source, and rows for its receivers.

import { html } from "../dom.js";
import { count, fixed, videoFormat } from "../format.js";
import { byUrgency, needsAttention } from "../health.js";
import { countByLevel } from "../overview-data.js";
import { still } from "../picture.js";
import { receiverLink } from "../routes.js";
import { alertChip, badge, labelChips, levelCounts, sinceLabel, sparkline } from "../widgets.js";

/** With no more receivers than this in all, every one gets a row. It is about a screenful. */
const SHOW_ALL_UP_TO_ROWS = 30;
/** Otherwise a channel starts with at most this many rows, so that others fit on the screen too. */
const ROWS_AT_FIRST = 5;
/** When a whole channel cannot be measured, a couple of its rows say as much as all of them. */
const UNMEASURED_AT_FIRST = 2;
/** Coverage below this is shown beside the score. The default `low_coverage` rule clears here. */
const LOW_COVERAGE = 0.75;
/** A row has room for this many labels. A tooltip has the rest. */
const MAX_LABELS = 2;

/** Returns how many rows a group starts with. In a long unfiltered list, healthy ones get none. */
export function rowsAtFirst(group, totalRows, filtered) {
  if (totalRows <= SHOW_ALL_UP_TO_ROWS) return group.matches.length;
  if (filtered) return 2 * ROWS_AT_FIRST;
  const troubled = group.matches.filter(({ health }) => needsAttention(health));
  const measured = troubled.filter(({ health }) => health.level !== "unknown").length;
  return Math.min(troubled.length, measured + UNMEASURED_AT_FIRST, ROWS_AT_FIRST);
}

export function columnHeadings() {
  const headings = {
    state: "State",
    name: "Receiver",
    score: "VQM",
    trend: "Last minute",
    why: "Why",
    since: "Since",
    alerts: "Alerts",
  };
  const cells = Object.entries(headings).map(([cell, text]) => html(`span.cell-${cell}`, text));
  return html("div.row.headings", { "aria-hidden": "true" }, cells);
}

export function channelGroup(group, rowLimit, nowS, expanded) {
  const { channel, source, sourceHealth, matches } = group;
  const shown = matches.slice(0, rowLimit);
  const rest = matches.slice(shown.length);
  const button = (action, text) =>
    html(
      "button.link",
      { "data-action": action, "data-channel": channel, "data-shown": shown.length },
      text,
    );
  const troubled = rest.filter((row) => needsAttention(row.health)).length;
  const more = `Show ${count(rest.length)} more${troubled ? `, ${count(troubled)} in trouble` : ""}`;
  return html(
    "section.card.group",
    { "data-key": channel },
    html(
      "header",
      html("span.thumbnail", source && still(source)),
      html("h2", channel),
      html("span.source", badge(sourceHealth), sinceLabel(sourceHealth, nowS)),
      source?.alerts.map(alertChip),
      source?.format && html("span.muted.format", videoFormat(source.format)),
      labelChips(source?.labels, MAX_LABELS),
      levelCounts(countByLevel(group.rows)),
      rest.length > 0 &&
        !troubled &&
        !expanded &&
        button("more", shown.length ? "Show all" : "Show"),
      expanded && button("fewer", "Show fewer"),
    ),
    shown.map((row) => receiverRow(row, nowS)),
    rest.length > 0 && (troubled > 0 || expanded) && html("footer", button("more", more)),
  );
}

function receiverRow({ receiver, health }, nowS) {
  const alerts = receiver.alerts.toSorted(byUrgency);
  const caveats = health.vqm === null ? [] : caveatsOf(receiver);
  if (receiver.upstream_problem) caveats.push(receiver.upstream_problem);
  return html(
    `a.row.${health.level}`,
    { "data-key": receiver.receiver, href: receiverLink(receiver.channel, receiver.receiver) },
    html("span.cell-state", badge(health)),
    html("span.cell-name", { title: receiver.receiver }, receiver.receiver),
    html("span.cell-still.thumbnail", still(receiver)),
    html("span.cell-labels", labelChips(receiver.labels, MAX_LABELS)),
    html("span.cell-score", fixed(health.vqm)),
    html("span.cell-trend", sparkline(receiver.sparkline)),
    html("span.cell-why", health.why, caveats.length > 0 && html("small", caveats.join(", "))),
    html("span.cell-since", sinceLabel(health, nowS)),
    html(
      "span.cell-alerts",
      alerts.slice(0, 1).map(alertChip),
      alerts.length > 1 &&
        html(
          "span.muted",
          { title: alerts.map((alert) => alert.rule).join(", ") },
          `+${alerts.length - 1}`,
        ),
    ),
  );
}

/** Returns the reasons, if any, why a current score is less reliable than usual. */
function caveatsOf({ state, score }) {
  return [
    state === "coasting" && "coasting on the last lock",
    state === "locked" && score.calibration.uncertain && "alignment uncertain",
    score.coverage < LOW_COVERAGE && `${fixed(score.coverage * 100, 0)}% coverage`,
  ].filter(Boolean);
}
