// Works out a receiver's or a source's health from the API's data: how bad, since when, and why.

import { capitalised, seconds } from "./format.js";
import { bandOf, mainCauses } from "./impairments.js";
import { soundFault } from "./sound.js";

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

const STATES = {
  no_signal: ["critical", "No signal", "No video reaches the receiver"],
  mismatch: ["critical", "Mismatch", "The picture does not match the source"],
  offline: ["unknown", "Offline", "Its agent has gone silent"],
  waiting_for_source: ["unknown", "No source", "Nothing to compare with"],
  aligning: ["unknown", "Aligning", "Looking for its place in the source"],
};
const FAULTS = {
  freeze: ["Frozen", "The picture has stopped moving"],
  black: ["Black", "The picture has gone black"],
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
 * Returns a receiver's health, as `{level, label, why, sinceS, orEarlier, vqm, firing}`. `events`
 * are its open events. `vqm` is null unless the score is current, `firing` counts its firing
 * alerts, and `orEarlier` is true if the impairment began before the sparkline does. It is the
 * worse of the picture's health and the sound's, and has `isOfSound` if that is the sound's.
 */
export function assess(receiver, events, nowS) {
  const scoring = ["locked", "coasting"].includes(receiver.state);
  const vqm = scoring && !receiver.stale ? (receiver.score?.vqm ?? null) : null;
  const firing = receiver.alerts.filter((alert) => alert.state === "firing").length;
  const picture = { why: "", sinceS: null, ...classify(receiver, events, vqm, nowS) };
  // Another programme has other sound, which goes without saying.
  const sound =
    receiver.state !== "mismatch" &&
    soundFault(receiver, events, vqm === null ? null : receiver.score.audio);
  return { vqm, firing, ...(sound ? worseOf(picture, sound) : picture) };
}

export function assessSource(source, events = []) {
  if (!source) return { level: "unknown", label: "No source", sinceS: null };
  const sinceS = seconds(source.since);
  if (source.stopped) return { level: "stopped", label: "Source stopped", sinceS };
  if (source.state === "offline") return { level: "critical", label: "Source offline", sinceS };
  if (source.state === "no_signal") {
    return { level: "critical", label: "Source has no signal", sinceS };
  }
  const fault = events.find((event) => event.type in FAULTS);
  if (fault) {
    const label = fault.type === "black" ? "Source is black" : "Source is still";
    return { level: "warning", label, sinceS: seconds(fault.start) };
  }
  const silence = soundFault(source, events);
  if (silence) {
    return { level: "warning", label: "Source is silent", sinceS: silence.sinceS, isOfSound: true };
  }
  return { level: "good", label: "Source live", sinceS: null };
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

/** The picture wins a tie. `why` gives both reasons, that of the worse first. */
function worseOf(picture, sound) {
  const isOfSound = ORDER.indexOf(sound.level) < ORDER.indexOf(picture.level);
  const reasons = isOfSound ? [sound.why, picture.why] : [picture.why, sound.why];
  const why = reasons.filter(Boolean).map((text) => text[0].toLowerCase() + text.slice(1));
  return { ...(isOfSound ? sound : picture), why: capitalised(why.join("; ")), isOfSound };
}

function classify(receiver, events, vqm, nowS) {
  const sinceS = seconds(receiver.since);
  if (receiver.stopped) {
    return { level: "stopped", label: "Stopped", why: "Its agent was stopped on purpose", sinceS };
  }
  if (receiver.diagnosis) {
    const why = "It shows the source, but cannot be scored";
    const lastS = receiver.score ? seconds(receiver.score.time) : sinceS;
    return { level: "unknown", label: "No score", why, sinceS: Math.max(sinceS, lastS) };
  }
  if (receiver.state in STATES) {
    const [level, label, why] = STATES[receiver.state];
    return { level, label, why, sinceS };
  }
  const fault = events.find((event) => event.type in FAULTS);
  if (fault) {
    const [label, why] = FAULTS[fault.type];
    return { level: "critical", label, why, sinceS: seconds(fault.start) };
  }
  if (vqm === null && !receiver.score) {
    return { level: "unknown", label: "No score", why: "Waiting for the first score", sinceS };
  }
  if (vqm === null) {
    const lastS = seconds(receiver.score.time);
    return { level: "unknown", label: "Stale", why: "Scores have stopped coming", sinceS: lastS };
  }
  const { level, rating } = bandOf(vqm);
  if (level === "good") return { level, label: rating };
  return {
    level,
    label: rating,
    // The model reads an overlay as blur and blocking, which would point at the encoder.
    why: events.some((event) => event.type === "overlay")
      ? "An overlay counts as damage"
      : mainCauses(receiver.score),
    ...impairedSince(receiver, nowS),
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
