// The entry point: shows the view for the current URL, polls it, and shows whether it is stale. A
// view is `{page, element, refresh?, intervalMs?, close?}`.

import { refreshDelivery } from "./delivery.js";
import { html, render } from "./dom.js";
import { clockTime, duration, sentence } from "./format.js";
import { icon } from "./icons.js";
import { refreshIncidentCount } from "./incidents.js";
import { Poller } from "./poller.js";
import { currentRoute } from "./routes.js";
import { currentToken, forgetToken } from "./token.js";
import { alertsView } from "./views/alerts.js";
import { incidentView } from "./views/incident.js";
import { incidentsView } from "./views/incidents.js";
import { overviewView } from "./views/overview.js";
import { receiverView } from "./views/receiver.js";
import { reportsView } from "./views/reports.js";
import { rulesView } from "./views/rules.js";
import { signInView } from "./views/sign-in.js";
import { silencesView } from "./views/silences.js";

/** If refreshes are further apart than this, the header shows their interval instead of "Live". */
const MAX_LIVE_WAIT_MS = 5000;

const byId = (id) => document.getElementById(id);
let view = null;
let poller = null;

function showRoute() {
  const { path, query } = currentRoute();
  if (path[0] === "alerts") show(alertsView());
  else if (path[0] === "reports") show(reportsView(query));
  else if (path[0] === "silences") show(silencesView(query));
  else if (path[0] === "rules") show(rulesView());
  else if (path[0] === "incidents") show(path[1] ? incidentView(path[1]) : incidentsView(query));
  else if (path[0] === "receivers" && path[2]) show(receiverView(path[1], path[2], query));
  else show(overviewView(query));
}

function show(next) {
  poller?.stop();
  view?.close?.();
  view = next;
  byId("view").replaceChildren(view.element);
  byId("sign-out").hidden = !currentToken();
  if (!view.refresh) byId("delivery").hidden = byId("incident-count").hidden = true;
  for (const link of document.querySelectorAll("nav [data-page]")) {
    link.ariaCurrent = link.dataset.page === view.page ? "page" : null;
  }
  scrollTo(0, 0);
  view.element.querySelector("[autofocus]")?.focus();
  poller = view.refresh ? new Poller(view.refresh, view.intervalMs, afterPoll) : null;
  poller?.poll();
  showFreshness();
}

function afterPoll() {
  const { status, message } = poller.error ?? {};
  if (status === 401 || (status === 403 && currentToken())) {
    const refusal = currentToken() ? sentence(message) : "";
    forgetToken();
    show(signInView(refusal, showRoute));
  } else {
    showFreshness();
    if (poller.error) return;
    refreshDelivery(byId("delivery"));
    refreshIncidentCount(byId("incident-count"));
  }
}

function showFreshness() {
  const stale = Boolean(poller?.isStale);
  document.body.classList.toggle("is-stale", stale);
  byId("stale").hidden = !stale;
  if (stale) {
    render(byId("stale"), staleNotice());
    render(byId("freshness"), icon("warning"), "Stale");
    if (!document.title.startsWith("Stale")) document.title = `Stale · ${document.title}`;
  } else {
    const pace =
      poller?.waitMs > MAX_LIVE_WAIT_MS ? `Every ${duration(poller.waitMs / 1000)}` : "Live";
    render(byId("freshness"), poller?.updatedMs && [icon("live"), pace]);
  }
}

function staleNotice() {
  const cause = sentence(poller.error?.message ?? "the server is slow to answer");
  if (!poller.updatedMs) return html("p", html("strong", "No data. "), `${cause} Trying again.`);
  const age = duration((Date.now() - poller.updatedMs) / 1000);
  return html(
    "p",
    html("strong", `Stale: what you see is from ${clockTime(poller.updatedMs / 1000)}`),
    // Hidden from screen readers, which would read the notice again whenever the age changed.
    html("span", { "aria-hidden": "true" }, ` (${age} ago)`),
    `. ${cause} Trying again.`,
  );
}

byId("theme").append(icon("theme"));
byId("sign-out").addEventListener("click", () => {
  forgetToken();
  show(signInView("", showRoute));
});
addEventListener("hashchange", showRoute);
addEventListener("click", (event) => {
  // A link to the current URL fires no hashchange event, so show the route again here.
  if (event.target.closest("a")?.href === location.href) showRoute();
});
document.addEventListener("visibilitychange", () => document.hidden || poller?.poll());
setInterval(showFreshness, 1000);
showRoute();
