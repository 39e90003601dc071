// A list of alerts and events, each linked to its moment on the receiver's chart.

import { html } from "../dom.js";
import { capitalised, clockTime, duration, fixed } from "../format.js";
import { periodAround } from "../annotations.js";
import { overviewLink, receiverLink } from "../routes.js";
import { badge } from "../widgets.js";

/** A shorter duration is shown with tenths, since rounding would misstate a brief freeze. */
const SHOW_TENTHS_BELOW_S = 10;

/**
 * `within` names the receiver whose page the list is on. Without it, each row names its subject.
 * `action` returns a row's button, if it has one.
 */
export function annotationList(annotations, nowS, { within = null, action = () => null } = {}) {
  const row = (annotation) =>
    html(
      "li",
      { "data-key": annotation.key },
      html("span.annotation-state", badge(stateOf(annotation))),
      html("a.annotation-name", { href: linkTo(annotation, within, nowS) }, annotation.name),
      !within &&
        html(
          "span.annotation-place",
          annotation.channel,
          annotation.receiver && ` / ${annotation.receiver}`,
        ),
      html(
        "span.annotation-detail",
        capitalised(annotation.detail),
        annotation.alert?.silenced && " (silenced)",
      ),
      html(
        "span.annotation-time",
        clockTime(annotation.startS),
        html("small", lengthOf(annotation, nowS)),
      ),
      action(annotation),
    );
  return html(within ? "ul.annotations" : "ul.annotations.with-places", annotations.map(row));
}

function stateOf({ alert, level, endS, isHarmless }) {
  if (isHarmless) return { level, label: "No fault" };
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
  const lengthS = endS - startS;
  return `lasted ${lengthS < SHOW_TENTHS_BELOW_S ? `${fixed(lengthS, 1)} s` : duration(lengthS)}`;
}

function linkTo(annotation, within, nowS) {
  const receiver = annotation.receiver ?? within;
  if (!receiver) return overviewLink({ q: annotation.channel });
  return receiverLink(annotation.channel, receiver, periodAround(annotation, nowS));
}
