// Puts the sound's state and figures into words.

import { fixed, signed } from "./format.js";

/** How early and how late sound may be, by ITU-R BT.1359. A test holds this to the server's. */
export const ACCEPTABLE_OFFSET_MS = [-90, 185];
export const SOUND_EVENTS = ["audio_lost", "audio_mismatch"];

/** False while `audio_state` is only the last that was known. */
export function isSoundCurrent({ state, stopped }) {
  return !stopped && !["offline", "no_signal"].includes(state);
}

export function isOutOfStep(offsetMs) {
  const [earliestMs, latestMs] = ACCEPTABLE_OFFSET_MS;
  return offsetMs !== null && (offsetMs < earliestMs || offsetMs > latestMs);
}

/** True if all of an incident's alerts are on the sound. */
export function isOnlySound({ alerts }) {
  return alerts.length > 0 && alerts.every((alert) => alert.metric.startsWith("audio_"));
}

/** Such as "240 ms late". */
export function offsetText(offsetMs) {
  const size = fixed(Math.abs(offsetMs), 0);
  return size === "0" ? "0 ms" : `${size} ms ${offsetMs > 0 ? "late" : "early"}`;
}

export function loudnessText(changeDb) {
  return `${signed(changeDb, 1)} dB`;
}
