// An incident's page: what is wrong and where it begins, the evidence, the tree and the alerts.

import { alertAnnotation } from "../annotations.js";
import { get, request, serverNow } from "../api.js";
import { html, onAction, render } from "../dom.js";
import { capitalised, clockTime, count, plural, seconds, sentence } from "../format.js";
import { byUrgency } from "../health.js";
import { loadGroup } from "../overview-data.js";
import { incidentLink, receiverLink, rememberLink, silenceLink } from "../routes.js";
import { badge, card, labelLinks, notice } from "../widgets.js";
import { annotationList } from "./annotation-list.js";
import { EvidencePanel } from "./evidence.js";
import { incidentLength, incidentStatus, incidentTitle } from "./incident-list.js";
import { TreeView } from "./tree-view.js";

/** Slower than the overview, since each refresh loads a whole channel and every alert. */
const REFRESH_MS = 2000;
/** The list starts with this many alerts, and each click on "Show more" adds `MORE_ALERTS`. */
const ALERTS_AT_FIRST = 10;
const MORE_ALERTS = 100;

/** The API's limit. */
const MAX_COMMENT_CHARACTERS = 500;

export function incidentView(id) {
  const evidence = new EvidencePanel();
  const tree = new TreeView();
  const acknowledgement = new AcknowledgementPanel(refresh);
  const summary = html("div.status-summary");
  const [points, alerts] = [html("div.slot.incident-points"), html("div.slot.incident-alerts")];
  const silence = html("a", "Silence it…");
  const headline = html("section", summary, html("div.response", acknowledgement.element, silence));
  const waiting = html("div", html("p.empty", "Loading…"));
  const body = html(
    "div.stack",
    { hidden: "" },
    headline,
    html("div.incident-body", evidence.element, points, alerts),
  );
  const element = html("div", waiting, body);
  let [incident, group, alertsWanted, closed] = [null, null, ALERTS_AT_FIRST, false];

  async function refresh() {
    const found = await get(`v1/incidents/${encodeURIComponent(id)}`).catch(nullIfAbsent);
    // An incident outlasts its channel.
    const channel = found && (await loadGroup(found.channel).catch(nullIfAbsent));
    if (closed) return;
    [incident, group] = [found, channel];
    [waiting.hidden, body.hidden] = [Boolean(incident), !incident];
    if (!incident) return drawAbsence();
    // It has been merged into another.
    if (incident.id !== id) rememberLink(incidentLink((id = incident.id)));
    draw();
  }

  function draw() {
    const status = incidentStatus(incident);
    document.title = `${status.label} · ${incidentTitle(incident)} · rrvqm`;
    headline.className = `card headline ${status.level}`;
    silence.href = silenceLink(silenceScope(incident));
    silence.hidden = incident.state === "resolved" || incident.silenced;
    render(summary, description(incident, status, serverNow()));
    acknowledgement.show(incident);
    evidence.show(incident, group?.source?.format);
    const title = ["Measuring points", html("small", "as they are now")];
    const gone = html("p.muted", "The channel no longer exists.");
    render(points, card(title, group ? tree.draw(group, { incident }) : gone));
    render(alerts, alertsCard(incident, alertsWanted, serverNow()));
  }

  function drawAbsence() {
    document.title = "No such incident · rrvqm";
    const text = html(
      "p.muted",
      "It may have expired. ",
      html("a", { href: incidentLink() }, "See all incidents"),
    );
    render(waiting, html("div.card.empty", html("h1", "No such incident"), text));
  }

  onAction(element, {
    branch(point) {
      tree.openBranch(point);
      draw();
    },
    alerts() {
      alertsWanted += MORE_ALERTS;
      draw();
    },
  });
  return {
    page: "incidents",
    element,
    intervalMs: REFRESH_MS,
    refresh,
    close: () => (closed = true),
  };
}

function nullIfAbsent(error) {
  if (error.status !== 404 && error.status !== 422) throw error;
  return null;
}

/** It names no rule, since a fault that lasts or grows makes other rules fire too. */
function silenceScope({ channel, origin, receivers }) {
  return { channel, receiver: receivers.length === 1 ? origin : null };
}

function description(incident, status, nowS) {
  const { channel, origin, receivers, shared_labels: labels } = incident;
  const fact = (name, ...value) => html("div", html("dt", name), html("dd", value));
  return [
    html("div.title", html("h1", incidentTitle(incident)), badge(status)),
    html("p", incident.summary),
    html(
      "dl.incident-facts",
      fact(
        "Origin",
        origin ? html("a", { href: receiverLink(channel, origin) }, origin) : "The source",
      ),
      fact("Severity", capitalised(incident.severity), incident.silenced && ", silenced"),
      fact("Began", `${clockTime(seconds(incident.start))}, ${incidentLength(incident, nowS)}`),
      receivers.length > 0 && fact("Affects", plural(receivers.length, "receiver")),
      Object.keys(labels).length > 0 && fact("Only they have", labelLinks(labels)),
    ),
  ];
}

function alertsCard({ alerts, alert_count: total }, wanted, nowS) {
  const hidden = alerts.length - wanted;
  return card(
    `Alerts (${count(total)})`,
    annotationList(alerts.toSorted(byUrgency).slice(0, wanted).map(alertAnnotation), nowS),
    hidden > 0 && html("button.link", { "data-action": "alerts" }, `Show more (${count(hidden)})`),
  );
}

class AcknowledgementPanel {
  #comment = html("input", {
    "aria-label": "Comment",
    placeholder: "Comment",
    autocomplete: "off",
    maxlength: MAX_COMMENT_CHARACTERS,
  });
  #button = html("button.primary", "Acknowledge");
  #form = html("form.acknowledge", this.#comment, this.#button);
  #done = html("div.stack");
  #refusal = html("div.stack", { role: "alert" });
  #id = null;
  element = html("div.stack", this.#done, this.#form, this.#refusal);

  /** `refresh` reloads the incident, and is awaited once it has been acknowledged. */
  constructor(refresh) {
    this.#form.addEventListener("submit", async (event) => {
      event.preventDefault();
      this.#button.disabled = true;
      try {
        const body = { comment: this.#comment.value.trim() };
        await request(`v1/incidents/${this.#id}/ack`, {}, { method: "POST", body });
        this.#comment.value = "";
        render(this.#refusal);
        await refresh();
      } catch (error) {
        render(this.#refusal, notice("critical", `Not acknowledged. ${sentence(error.message)}`));
      }
      this.#button.disabled = false;
    });
  }

  show({ id, state, acknowledgement }) {
    this.#id = id;
    // A comment that is being typed does not vanish when the incident ends or another takes it.
    this.#form.hidden = state !== "open" && !this.#comment.value;
    render(this.#done, acknowledgement && record(acknowledgement));
  }
}

function record({ time, by, comment }) {
  return html(
    "div.acknowledged",
    html(
      "p.muted",
      "Acknowledged",
      by && [" by ", html("strong", by)],
      ` at ${clockTime(seconds(time))}`,
    ),
    comment !== "" && html("p.comment", comment),
  );
}
