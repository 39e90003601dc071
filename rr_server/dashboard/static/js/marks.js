// Events and alerts in one shape, for the chart and for lists.

import { fixed, seconds } from "./format.js";
import { EVENT_NAMES } from "./health.js";
import { severityLevel } from "./widgets.js";

const EVENT_LEVELS = { delay_changed: "unknown", format_changed: "unknown", data_gap: "unknown" };
const MARGIN_S = 60;
const ENDINGS = {
  stopped: "its agent was stopped",
  rule_removed: "its rule was removed",
  deleted: "its agent was deleted",
};

/** `{kind, key, level, name, detail, startS, endS, channel, receiver}`; `endS` is null while it lasts. */
export function eventMark(event) {
  const name = EVENT_NAMES[event.type] ?? event.type;
  return {
    ...placeOf(event),
    kind: "event",
    key: [event.channel, event.receiver, event.type, event.start].join("/"),
    level: event.receiver ? (EVENT_LEVELS[event.type] ?? "critical") : "unknown",
    name: event.receiver ? name : `Source: ${name.toLowerCase()}`,
    detail: event.detail,
  };
}

export function alertMark(alert) {
  return {
    ...placeOf(alert),
    kind: "alert",
    key: alert.id,
    level: severityLevel(alert),
    name: alert.receiver ? alert.rule : `Source: ${alert.rule}`,
    detail: alertDetail(alert),
    alert,
  };
}

/** The query of a receiver's page that shows a mark with some time on either side. */
export function periodAround({ startS, endS }, nowS) {
  if (endS === null && nowS - startS < 240) return {};
  const marginS = Math.max(MARGIN_S, ((endS ?? nowS) - startS) / 4);
  return {
    from: Math.floor(startS - marginS),
    to: Math.ceil(Math.min((endS ?? nowS) + marginS, nowS)),
  };
}

function alertDetail({ summary, value, reason }) {
  const when = reason ? (reason === "recovered" ? "back at" : "last measured") : "measured";
  const measured = value === null ? "" : ` (${when} ${fixed(value)})`;
  return `${summary}${measured}${reason in ENDINGS ? `; ended because ${ENDINGS[reason]}` : ""}`;
}

function placeOf({ channel, receiver, start, end }) {
  return { channel, receiver, startS: seconds(start), endS: end ? seconds(end) : null };
}
