// Rows of incidents, for the overview, a receiver's page and the list of incidents.

import { html } from "../dom.js";
import { capitalised, clockTime, count, duration, plural, seconds } from "../format.js";
import { byNeed, isUnattended } from "../incidents.js";
import { incidentLink } from "../routes.js";
import { badge, labelChips, severityLevel } from "../widgets.js";

/** Above another page's content, more would push that off the screen. */
const MAX_IN_BANNER = 3;

/** Returns `{level, label}`, for a badge. */
export function incidentStatus(incident) {
  if (incident.state === "resolved") return { level: "good", label: "Resolved" };
  if (isUnattended(incident)) return { level: severityLevel(incident), label: "Open" };
  return { level: "pending", label: incident.state === "open" ? "Silenced" : "Acknowledged" };
}

export function incidentTitle({ cause, channel }) {
  return `${capitalised(cause)} on ${channel}`;
}

export function incidentLength({ start, end }, nowS) {
  const length = duration((end ? seconds(end) : nowS) - seconds(start));
  return end ? `lasted ${length}` : `for ${length}`;
}

export function incidentRows(incidents, nowS) {
  return html(
    "div.card.incidents",
    incidents.map((incident) => incidentRow(incident, nowS)),
  );
}

/** The most pressing of a page of unresolved incidents, and a link to the rest. */
export function incidentBanner({ items, next }, nowS, query = {}) {
  if (!items.length) return null;
  const rows = incidentRows(items.toSorted(byNeed).slice(0, MAX_IN_BANNER), nowS);
  const rest = items.length - MAX_IN_BANNER;
  if (rest > 0) {
    const text = `${count(rest)}${next ? "+" : ""} more`;
    rows.append(html("a.incidents-more", { href: incidentLink(null, query) }, text));
  }
  return html("section", { "aria-label": "Unresolved incidents" }, rows);
}

function incidentRow(incident, nowS) {
  const { id, receivers, acknowledgement, shared_labels: labels } = incident;
  const status = incidentStatus(incident);
  return html(
    `a.incident.${status.level}`,
    { "data-key": id, href: incidentLink(id) },
    html(
      "span.incident-state",
      badge(status),
      acknowledgement?.by && html("small", `by ${acknowledgement.by}`),
    ),
    html("span.incident-title", html("strong", incidentTitle(incident)), labelChips(labels)),
    html("span.incident-summary", incident.summary),
    html(
      "span.incident-size",
      receivers.length > 0 && plural(receivers.length, "receiver"),
      html("small", plural(incident.alert_count, "alert")),
    ),
    html(
      "span.incident-time",
      clockTime(seconds(incident.start)),
      html("small", incidentLength(incident, nowS)),
    ),
  );
}
