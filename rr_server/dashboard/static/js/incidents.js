// Loads the incidents that have not ended, and keeps their count in the navigation.

import { get } from "./api.js";
import { count } from "./format.js";

export const UNRESOLVED = ["open", "acknowledged"];
/** Bounds what every page costs the server. A count shows a "+" when there are more. */
const MAX_LOADED = 50;
/** The navigation and the overview share one answer for this long. */
const REUSE_MS = 2000;
const SEVERITIES = ["critical", "warning", "info"];
let latest = null;

/** Resolves to a page of the unresolved incidents. */
export async function unresolvedIncidents() {
  if (!latest || performance.now() - latest.loadedMs > REUSE_MS) {
    const page = await get("v1/incidents", { state: UNRESOLVED, limit: MAX_LOADED });
    latest = { page, loadedMs: performance.now() };
  }
  return latest.page;
}

/** True if nobody has acknowledged or silenced it. */
export function isUnattended({ state, silenced }) {
  return state === "open" && !silenced;
}

/** Sorts incidents: unattended ones first, then the most severe, then the widest. */
export function byNeed(a, b) {
  const severity = (incident) => SEVERITIES.indexOf(incident.severity);
  return (
    isUnattended(b) - isUnattended(a) ||
    severity(a) - severity(b) ||
    b.receivers.length - a.receivers.length
  );
}

export function pageSize({ items, next }) {
  return `${count(items.length)}${next ? "+" : ""}`;
}

export async function refreshIncidentCount(element) {
  // If this fails, leave the count as it is. The view's own requests report a server outage.
  const page = await unresolvedIncidents().catch(() => null);
  if (!page) return;
  element.hidden = !page.items.length;
  element.textContent = pageSize(page);
  element.classList.toggle("unattended", page.items.some(isUnattended));
}
