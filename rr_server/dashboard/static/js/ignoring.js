// Changes the rectangles that a receiver's score ignores. A region is `{top, left, bottom, right}`,
// in the source's pixels.

import { ApiError, get, receiverPath, request } from "./api.js";

export const SIDES = ["top", "left", "bottom", "right"];
/** A drag this near to an edge of the frame reaches it, since it cannot begin outside. */
const SNAP_SHARE = 0.02;

/** The pins set through the API replace all of the agent's own. Null if neither is known. */
export function pinsInForce({ pins, agent_pins: own }) {
  return pins ?? own ?? null;
}

export function ignoredBy(receiver) {
  return pinsInForce(receiver)?.ignore ?? [];
}

export function regionKey(region) {
  return SIDES.map((side) => region[side]).join(",");
}

export function regionOfKey(key) {
  return Object.fromEntries(key.split(",").map((text, index) => [SIDES[index], Number(text)]));
}

/** The region between two points, each `{x, y}` as shares of a frame of that `format`. */
export function regionBetween(one, other, { width, height }) {
  const pixels = (axis, size) =>
    [one[axis], other[axis]]
      .map((share) => Math.round(snapped(share) * size))
      .sort((a, b) => a - b);
  const [[top, bottom], [left, right]] = [pixels("y", height), pixels("x", width)];
  return { top, left, bottom, right };
}

/** Ignores a region, or stops ignoring it, and keeps every other pin. Rejects with an ApiError. */
export async function setIgnored(channel, name, region, isIgnored) {
  const path = receiverPath(channel, name);
  // The pins are read again, since someone else may have changed them after the last refresh.
  const receiver = await get(path);
  const pins = pinsInForce(receiver);
  if (!pins) {
    throw new ApiError(409, "its agent's own pins are not known until it connects again");
  }
  const ignore = ignoredBy(receiver).filter((other) => regionKey(other) !== regionKey(region));
  const body = { ...pins, ignore: isIgnored ? [...ignore, region] : ignore };
  // With no difference left, the pins go back to the agent, so that its next `--pin` takes effect.
  const isAgents = receiver.agent_pins && pinsText(body) === pinsText(receiver.agent_pins);
  await request(`${path}/pins`, {}, isAgents ? { method: "DELETE" } : { method: "PUT", body });
}

function snapped(share) {
  if (share < SNAP_SHARE) return 0;
  return share > 1 - SNAP_SHARE ? 1 : share;
}

function pinsText(pins) {
  return JSON.stringify({ ...pins, ignore: (pins.ignore ?? []).map(regionKey) });
}
