// An annotation is an event or an alert in one common shape, for the chart and for lists: `{kind,
// key, level, name, detail, startS, endS, channel, receiver}`. `endS` is null until it ends.
// One with `isHarmless` is listed, but is no fault.

import { fixed, seconds } from "./format.js";
import { EVENT_NAMES } from "./health.js";
import { loudnessText, offsetText } from "./sound.js";
import { severityLevel } from "./widgets.js";

const EVENT_LEVELS = {
  delay_changed: "unknown",
  format_changed: "unknown",
  geometry_changed: "unknown",
  data_gap: "unknown",
  probe_overloaded: "unknown",
  overlay: "warning",
};
/** A link to an annotation shows at least this much on each side, for comparison. */
const MIN_MARGIN_S = 60;
/** For a long annotation, the margin is this share of its length. */
const MARGIN_SHARE = 0.25;
/** An open annotation younger than this fits, with its margin, in the live five-minute chart. */
const MAX_LIVE_AGE_S = 240;
const ENDINGS = {
  stopped: "its agent was stopped",
  rule_removed: "its rule was removed",
  rule_changed: "its rule's severity was changed",
  deleted: "its agent was deleted",
};
const VALUE_TEXTS = { audio_offset_ms: offsetText, audio_loudness_change_db: loudnessText };

export function eventAnnotation(event) {
  // A source that has never had sound is a channel without any.
  const isHarmless = Boolean(event.never_had_sound) && !event.receiver;
  const name = event.never_had_sound ? "No sound" : (EVENT_NAMES[event.type] ?? event.type);
  const ownLevel = event.never_had_sound ? "warning" : (EVENT_LEVELS[event.type] ?? "critical");
  const level = event.receiver ? ownLevel : "unknown";
  return {
    ...placeOf(event),
    kind: "event",
    key: [event.channel, event.receiver, event.type, event.start].join("/"),
    level: isHarmless ? "info" : level,
    name: event.receiver ? name : `Source: ${name.toLowerCase()}`,
    detail: event.detail,
    isHarmless,
  };
}

export function alertAnnotation(alert) {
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

/** Returns the URL query that makes a receiver's page show the time around an annotation. */
export function periodAround({ startS, endS }, nowS) {
  if (endS === null && nowS - startS < MAX_LIVE_AGE_S) return {};
  const marginS = Math.max(MIN_MARGIN_S, ((endS ?? nowS) - startS) * MARGIN_SHARE);
  return {
    from: Math.floor(startS - marginS),
    to: Math.ceil(Math.min((endS ?? nowS) + marginS, nowS)),
  };
}

function alertDetail({ summary, detail, metric, value, reason }) {
  const when = reason ? (reason === "recovered" ? "back at" : "last measured") : "measured";
  const measured = value === null ? "" : ` (${when} ${(VALUE_TEXTS[metric] ?? fixed)(value)})`;
  const ending = reason in ENDINGS ? `; ended because ${ENDINGS[reason]}` : "";
  return `${summary}${measured}${detail ? `: ${detail}` : ""}${ending}`;
}

function placeOf({ channel, receiver, start, end }) {
  return { channel, receiver, startS: seconds(start), endS: end ? seconds(end) : null };
}
