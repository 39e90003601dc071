// The list of incidents: those that have not ended, and then the resolved ones.

import { get, serverNow } from "../api.js";
import { html, onAction, render } from "../dom.js";
import { UNRESOLVED, byNeed, pageSize } from "../incidents.js";
import { incidentLink } from "../routes.js";
import { incidentRows } from "./incident-list.js";

/** Each list starts with this many, and each click on "Show more" adds as many. */
const STEP = 25;
/** The largest page that the API gives. */
const MAX_SHOWN = 1000;
const REFRESH_MS = 2000;

/** `query` may have a `channel` and a `receiver`. */
export function incidentsView({ channel, receiver }) {
  const limits = { unresolved: STEP, resolved: STEP };
  const list = html("div.stack", html("p.empty", "Loading…"));
  const scope = [channel, receiver].filter(Boolean).join(" / ");
  const element = html(
    "div.stack",
    html("h1.visually-hidden", "Incidents"),
    scope !== "" &&
      html("p", `Only those of ${scope}. `, html("a", { href: incidentLink() }, "Show all")),
    list,
  );
  let closed = false;

  async function refresh() {
    const load = (state, limit) => get("v1/incidents", { state, channel, receiver, limit });
    const [unresolved, resolved] = await Promise.all([
      load(UNRESOLVED, limits.unresolved),
      load("resolved", limits.resolved),
    ]);
    if (closed) return;
    const size = pageSize(unresolved);
    document.title = `${unresolved.items.length ? `(${size}) ` : ""}Incidents · rrvqm`;
    unresolved.items.sort(byNeed);
    render(
      list,
      section("unresolved", `Unresolved (${size})`, unresolved, "There is no incident now."),
      section("resolved", "Resolved", resolved, "None."),
    );
  }

  function section(name, title, { items, next }, whenEmpty) {
    return html(
      "section.stack",
      html("h2", title),
      items.length ? incidentRows(items, serverNow()) : html("p.card.muted", whenEmpty),
      next &&
        limits[name] < MAX_SHOWN &&
        html("button.more", { "data-action": "more", "data-list": name }, "Show more"),
    );
  }

  onAction(element, {
    more({ list: name }) {
      limits[name] = Math.min(limits[name] + STEP, MAX_SHOWN);
      // If this fails, so will the next poll, which reports it.
      refresh().catch(() => {});
    },
  });
  const close = () => (closed = true);
  return { page: "incidents", element, intervalMs: REFRESH_MS, refresh, close };
}
