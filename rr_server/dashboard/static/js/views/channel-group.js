// One channel of the overview: its source, and a row for each receiver that is worth the space.

import { html } from "../dom.js";
import { tally } from "../fleet.js";
import { count, fixed, plural, videoFormat } from "../format.js";
import { LEVELS, byUrgency, needsAttention } from "../health.js";
import { icon } from "../icons.js";
import { receiverLink } from "../routes.js";
import { alertChip, badge, lasting, sparkline } from "../widgets.js";

const SHOW_ALL_UP_TO = 30;
const ROWS_AT_FIRST = 5;
const UNMEASURED_AT_FIRST = 2;

/** In a large fleet the healthy receivers are only counted, so that the others fit on a screen. */
export function rowsAtFirst(group, rowsInFleet, filtered) {
  if (rowsInFleet <= SHOW_ALL_UP_TO) return group.matches.length;
  if (filtered) return 2 * ROWS_AT_FIRST;
  const troubled = group.matches.filter(({ health }) => needsAttention(health));
  // When a whole channel cannot be measured, a couple of its rows say as much as all of them.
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
      html("h2", channel),
      html("span.source", badge(sourceHealth), lasting(sourceHealth, nowS)),
      source?.alerts.map(alertChip),
      source?.format && html("span.muted.format", videoFormat(source.format)),
      levelCounts(group.rows),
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

function levelCounts(rows) {
  if (!rows.length) return html("span.counts.muted", "No receivers yet");
  const totals = tally(rows);
  const counts = Object.entries(LEVELS)
    .filter(([level]) => totals[level])
    .map(([level, label]) =>
      html(`span.${level}`, icon(level), `${count(totals[level])} ${label.toLowerCase()}`),
    );
  return html("span.counts", { title: plural(totals.all, "receiver") }, counts);
}

function receiverRow({ receiver, health }, nowS) {
  const alerts = receiver.alerts.toSorted(byUrgency);
  const doubts = health.vqm === null ? [] : doubtsOf(receiver);
  return html(
    `a.row.${health.level}`,
    { "data-key": receiver.receiver, href: receiverLink(receiver.channel, receiver.receiver) },
    html("span.cell-state", badge(health)),
    html("span.cell-name", { title: receiver.receiver }, receiver.receiver),
    html("span.cell-score", fixed(health.vqm)),
    html("span.cell-trend", sparkline(receiver.sparkline)),
    html("span.cell-why", health.why, doubts.length > 0 && html("small", doubts.join(", "))),
    html("span.cell-since", lasting(health, nowS)),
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

/** Reasons to trust a current score less. */
function doubtsOf({ state, score }) {
  return [
    state === "coasting" && "coasting on the last lock",
    state === "locked" && score.calibration.uncertain && "alignment uncertain",
    score.coverage < 0.75 && `${fixed(score.coverage * 100, 0)}% coverage`,
  ].filter(Boolean);
}
