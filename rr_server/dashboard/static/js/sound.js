// Puts the sound's state and figures into words, and says which of them are faults.

import { fixed, seconds, signed } from "./format.js";

/** How early and how late sound may be, by ITU-R BT.1359. A test holds this to the server's. */
export const ACCEPTABLE_OFFSET_MS = [-90, 185];
/** A greater change of loudness is a fault. A test holds this to the server's too. */
export const MAX_LOUDNESS_CHANGE_DB = 15;
export const SOUND_EVENTS = ["audio_lost", "audio_mismatch"];

/** By `audio_state`: its event, its label, and what to say if the event is not at hand. */
const FAULTS = {
  lost: ["audio_lost", "Sound lost", "the sound is lost"],
  mismatch: ["audio_mismatch", "Wrong sound", "the sound is not the source's"],
};

/** False while `audio_state` is only the last that was known. */
export function isSoundCurrent({ state, stopped }) {
  return !stopped && !["offline", "no_signal"].includes(state);
}

export function hasSoundFault(agent) {
  return isSoundCurrent(agent) && agent.audio_state in FAULTS;
}

export function isOutOfStep(offsetMs) {
  const [earliestMs, latestMs] = ACCEPTABLE_OFFSET_MS;
  return offsetMs !== null && (offsetMs < earliestMs || offsetMs > latestMs);
}

/** True if all of an incident's alerts are on the sound. */
export function isOnlySound({ alerts }) {
  return alerts.length > 0 && alerts.every((alert) => alert.metric.startsWith("audio_"));
}

/**
 * Returns what is wrong with an agent's sound, as `{level, label, why, sinceS}`, or null. `events`
 * are its open events, and `audio` is that of its current score, if there is one.
 */
export function soundFault(agent, events, audio = null) {
  if (hasSoundFault(agent)) {
    const [type, label, why] = FAULTS[agent.audio_state];
    const open = events.filter((event) => event.type === type && !event.never_had_sound);
    const details = new Set(open.map((event) => event.detail).filter(Boolean));
    return {
      level: "critical",
      label,
      why: [...details].join(", and ") || why,
      sinceS: earliestStart(open),
    };
  }
  const missing = events.filter((event) => event.never_had_sound && event.receiver);
  if (missing.length && isSoundCurrent(agent)) {
    const why = "the source has sound, and this receiver has never had any";
    return { level: "warning", label: "No sound", why, sinceS: earliestStart(missing) };
  }
  const since = (metric) => earliestStart(agent.alerts.filter((alert) => alert.metric === metric));
  const changeDb = audio?.loudness_change_db ?? 0;
  if (Math.abs(changeDb) > MAX_LOUDNESS_CHANGE_DB) {
    return {
      level: "warning",
      label: changeDb < 0 ? "Too faint" : "Too loud",
      why: `the loudness is ${loudnessText(changeDb)} from the source's`,
      sinceS: since("audio_loudness_change_db"),
    };
  }
  if (!audio || !isOutOfStep(audio.offset_ms)) return null;
  return {
    level: "warning",
    label: "Out of sync",
    why: `the sound is ${offsetText(audio.offset_ms)}`,
    sinceS: since("audio_offset_ms"),
  };
}

/** Such as "240 ms late". */
export function offsetText(offsetMs) {
  const size = fixed(Math.abs(offsetMs), 0);
  return size === "0" ? "0 ms" : `${size} ms ${offsetMs > 0 ? "late" : "early"}`;
}

export function loudnessText(changeDb) {
  return `${signed(changeDb, 1)} dB`;
}

function earliestStart(items) {
  return items.length ? Math.min(...items.map((item) => seconds(item.start))) : null;
}
