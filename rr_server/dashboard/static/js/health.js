// Presents the `health` that the server gives a receiver or a source: its label, its colour, its
// place in a list, and since when.

import { capitalised, seconds } from "./format.js";
import { bandOf } from "./impairments.js";

/** The health levels, worst first. A receiver that cannot be measured never counts as good. */
export const LEVELS = {
  critical: "Bad",
  warning: "Degraded",
  unknown: "Not measured",
  good: "Good",
  stopped: "Stopped",
};

export const EVENT_NAMES = {
  freeze: "Freeze",
  black: "Black picture",
  signal_lost: "Signal lost",
  content_mismatch: "Wrong content",
  delay_changed: "Delay changed",
  format_changed: "Format changed",
  geometry_changed: "Geometry changed",
  overlay: "Overlay",
  data_gap: "Gap in the data",
  probe_overloaded: "Agent overloaded",
  audio_lost: "Sound lost",
  audio_mismatch: "Wrong sound",
};

const LEVEL_OF_CLASS = {
  no_signal: "critical",
  bad: "critical",
  degraded: "warning",
  not_measured: "unknown",
  good: "good",
  stopped: "stopped",
};
/** By `health.finding`. A receiver that is judged by its score is labelled with the rating. */
const LABELS = {
  stopped: "Stopped",
  no_signal: "No signal",
  mismatch: "Mismatch",
  black: "Black",
  freeze: "Frozen",
  offline: "Offline",
  waiting_for_source: "No source",
  aligning: "Aligning",
  diagnosis: "No score",
  no_score: "No score",
  stale: "Stale",
  coverage: "Low coverage",
  audio_lost: "Sound lost",
  audio_mismatch: "Wrong sound",
  audio_missing: "No sound",
  audio_loudness_change_db: "Wrong loudness",
  audio_offset_ms: "Out of sync",
};
const SOURCE_LABELS = {
  live: "Source live",
  stopped: "Source stopped",
  offline: "Source offline",
  no_signal: "Source has no signal",
  black: "Source is black",
  freeze: "Source is still",
  audio_lost: "Source is silent",
};
/** These have no reason, or one that is too long for a row and stands in a notice of its own. */
const SHORT_REASONS = {
  stopped: "Its agent was stopped on purpose",
  diagnosis: "It shows the source, but cannot be scored",
};
const ORDER = Object.keys(LEVELS);

/** For sorting, having no picture counts as this VQM, which is worse than any real score. */
const NO_PICTURE_VQM = 2;
/** Rows are sorted by VQM in tenths, so that they do not swap places with every score. */
const RANKS_PER_VQM = 10;
/**
 * Times read from the sparkline are only this exact, as it has one slightly late value a second.
 */
const SPARKLINE_TOLERANCE_S = 3;

/**
 * Returns `{level, label, why, sinceS, orEarlier, vqm, firing, isOfSound}`. `vqm` is null unless
 * the score is current, `firing` counts the firing alerts, and `orEarlier` is true if the
 * impairment began before the sparkline does.
 */
export function receiverHealth(receiver, nowS) {
  const { finding, reason } = receiver.health;
  const isCurrent = ["locked", "coasting"].includes(receiver.state) && !receiver.stale;
  const vqm = isCurrent ? (receiver.score?.vqm ?? null) : null;
  const shown = presented(receiver);
  return {
    ...shown,
    vqm,
    label: LABELS[finding] ?? bandOf(vqm).rating,
    why: SHORT_REASONS[finding] ?? capitalised(reason),
    ...(finding === "vqm" && shown.level !== "good" && impairedSince(receiver, nowS)),
  };
}

/** Returns `{level, label, sinceS, vqm, firing, isOfSound}`. `source` may be null. */
export function sourceHealth(source) {
  if (!source) return { level: "unknown", label: "No source", sinceS: null, vqm: null, firing: 0 };
  return { ...presented(source), vqm: null, label: SOURCE_LABELS[source.health.finding] };
}

export function needsAttention(health) {
  return health.firing > 0 || !["good", "stopped"].includes(health.level);
}

/** Returns a sort key for a health. Lower is worse. */
export function rank(health) {
  const alerting = health.firing && ORDER.indexOf(health.level) >= ORDER.indexOf("unknown");
  // A good or unmeasured receiver with a firing alert sorts just after the degraded ones.
  const place = alerting ? ORDER.indexOf("warning") + 0.5 : ORDER.indexOf(health.level);
  const vqm = health.vqm ?? (health.level === "critical" ? NO_PICTURE_VQM : 0);
  return place * 100 - Math.floor(vqm * RANKS_PER_VQM);
}

/** Sorts alerts: firing before pending, then unsilenced before silenced, then critical first. */
export function byUrgency(a, b) {
  const urgency = ({ state, silenced, severity }) =>
    4 * (state === "firing") + 2 * !silenced + (severity === "critical");
  return urgency(b) - urgency(a);
}

/** A figure that is out of bounds has no start of its own, but an alert on that figure does. */
function presented({ health, alerts }) {
  const since = health.since ?? alerts.find((alert) => alert.metric === health.finding)?.start;
  const level = LEVEL_OF_CLASS[health.class];
  return {
    level,
    sinceS: since && level !== "good" ? seconds(since) : null,
    firing: alerts.filter((alert) => alert.state === "firing").length,
    isOfSound: health.finding.startsWith("audio_"),
  };
}

/** Finds when the score went bad: from the sparkline's minute, or from an alert on the score. */
function impairedSince({ sparkline, alerts }, nowS) {
  const isWell = (vqm) => vqm !== null && bandOf(vqm).level === "good";
  const lastWell = sparkline.findLastIndex(isWell);
  const first = sparkline.findIndex((vqm, index) => index > lastWell && vqm !== null);
  const seenS = first < 0 ? nowS : nowS - (sparkline.length - first);
  const starts = alerts
    .filter((alert) => ["vqm", "mos"].includes(alert.metric))
    .map((alert) => seconds(alert.start));
  // Prefer an alert's start, which is exact and does not move, unless the sparkline's is earlier.
  const alertS = Math.min(...starts);
  if (alertS < seenS + SPARKLINE_TOLERANCE_S) return { sinceS: alertS };
  return { sinceS: seenS, orEarlier: lastWell < 0 && first >= 0 && first < SPARKLINE_TOLERANCE_S };
}
