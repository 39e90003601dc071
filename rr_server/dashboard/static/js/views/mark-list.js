// A list of alerts and events, each linked to its moment on the receiver's chart.

import { html } from "../dom.js";
import { capitalised, clockTime, duration, fixed } from "../format.js";
import { periodAround } from "../marks.js";
import { overviewLink, receiverLink } from "../routes.js";
import { badge } from "../widgets.js";

/** `within` is the receiver whose page this is; without it, each row names its own. */
export function markList(marks, nowS, { within = null, action = () => null } = {}) {
  const row = (mark) =>
    html(
      "li",
      { "data-key": mark.key },
      html("span.mark-state", badge(stateOf(mark))),
      html("a.mark-name", { href: linkTo(mark, within, nowS) }, mark.name),
      !within && html("span.mark-place", mark.channel, mark.receiver && ` / ${mark.receiver}`),
      html("span.mark-detail", capitalised(mark.detail), mark.alert?.silenced && " (silenced)"),
      html("span.mark-time", clockTime(mark.startS), html("small", lengthOf(mark, nowS))),
      action(mark),
    );
  return html(within ? "ul.marks" : "ul.marks.with-places", marks.map(row));
}

function stateOf({ alert, level, endS }) {
  if (!alert)
    return endS === null ? { level, label: "Ongoing" } : { level: "info", label: "Event" };
  if (alert.state === "firing") return { level, label: capitalised(alert.severity) };
  if (alert.state === "pending") return { level: "pending", label: "Pending" };
  if (alert.reason === "recovered") return { level: "good", label: "Recovered" };
  return { level: "stopped", label: alert.reason === "stopped" ? "Stopped" : "Removed" };
}

function lengthOf({ startS, endS }, nowS) {
  if (endS === null) return `for ${duration(nowS - startS)}`;
  if (endS === startS) return "";
  return `lasted ${endS - startS < 10 ? `${fixed(endS - startS, 1)} s` : duration(endS - startS)}`;
}

function linkTo(mark, within, nowS) {
  const receiver = mark.receiver ?? within;
  if (!receiver) return overviewLink({ q: mark.channel });
  return receiverLink(mark.channel, receiver, periodAround(mark, nowS));
}
