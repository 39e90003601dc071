// A receiver's page: its current status, its history, and the figures behind its score.

import { get, receiverPath, serverNow } from "../api.js";
import { html, render } from "../dom.js";
import { receiverHealth } from "../health.js";
import { HeatMap } from "../heat-map.js";
import { UNRESOLVED } from "../incidents.js";
import { overviewLink } from "../routes.js";
import { card } from "../widgets.js";
import { expectationCard } from "./expectation.js";
import { HistoryPanel } from "./history-panel.js";
import { incidentBanner } from "./incident-list.js";
import { PicturePanel } from "./picture-panel.js";
import { calibrationCard, inputCard, linkCard } from "./receiver-figures.js";
import { causesCard, setupNotices, headline, sourceNotice, warnings } from "./receiver-status.js";

/** The source's format and state change rarely, so they are loaded less often than the receiver. */
const SOURCE_EVERY_S = 10;
/** This many of the latest scores show whether the quality is steady. */
const RECENT_SCORES = 5;
/**
 * How far back an event can affect the current score, which covers 8 s and is a second or two old.
 */
const RECENT_S = 10;
/** A receiver gets a new score once a second. */
const REFRESH_MS = 1000;

export function receiverView(channel, name, query) {
  const history = new HistoryPanel(channel, name, query);
  const pictures = new PicturePanel(channel, name, refresh);
  const heatMap = new HeatMap();
  const top = html("div.stack", html("p.empty", "Loading…"));
  const [causes, expectation] = [html("div.slot"), html("div.slot")];
  // Warnings can come and go every second. They go below the chart so that it does not jump.
  const caveats = html("div.stack");
  const figures = html("div.columns");
  const body = html(
    "div.stack",
    { hidden: "" },
    pictures.element,
    history.element,
    history.sound.element,
    caveats,
    html("div.columns", causes, card("Where in the picture", heatMap.element), expectation),
    history.listElement,
    figures,
  );
  const breadcrumb = html(
    "nav.breadcrumb",
    { "aria-label": "Breadcrumb" },
    html("a", { href: overviewLink() }, "Receivers"),
    html("a", { href: overviewLink({ view: "tree", q: `${channel}/` }) }, channel),
    html("span", name),
  );
  const element = html("div.stack", breadcrumb, top, body);
  let [source, sourceLoadedS, closed] = [null, -Infinity, false];

  async function loadSource() {
    if (serverNow() - sourceLoadedS < SOURCE_EVERY_S) return;
    ({ source } = await get(`v1/channels/${channel}`, { limit: 1 }));
    sourceLoadedS = serverNow();
  }

  function draw(receiver, scores, events, incidents) {
    const recent = { scores, events };
    const openEvents = events.filter((event) => event.end === null);
    const health = receiverHealth(receiver, serverNow());
    const score = health.vqm === null ? null : receiver.score;
    document.title = `${health.label} · ${name} · ${channel} · rrvqm`;
    body.hidden = false;
    render(
      top,
      headline(receiver, health, serverNow()),
      incidentBanner(incidents, serverNow(), { channel, receiver: name }),
      setupNotices(receiver),
      sourceNotice(source, serverNow()),
    );
    pictures.show(
      receiver,
      source,
      openEvents.filter((event) => event.type === "overlay"),
    );
    history.sound.show(receiver, score, source, openEvents);
    render(caveats, warnings(receiver));
    render(causes, causesCard(score));
    render(expectation, expectationCard(score, receiver.input, recent));
    render(figures, calibrationCard(receiver), inputCard(receiver, source), linkCard(receiver));
    heatMap.show(score && receiver.heat_map, source?.format);
  }

  function drawAbsence() {
    document.title = "No such receiver · rrvqm";
    body.hidden = true;
    const text = `Channel ${channel} has no receiver ${name}. It may have been deleted, or have expired.`;
    render(top, html("div.card.empty", html("h1", "No such receiver"), html("p.muted", text)));
  }

  async function refresh() {
    try {
      const path = receiverPath(channel, name);
      const receiver = await get(path);
      const [scores, events, incidents] = await Promise.all([
        get(`${path}/scores`, { order: "desc", limit: RECENT_SCORES }),
        get("v1/events", { channel, receiver: name, since: -RECENT_S }),
        get("v1/incidents", { channel, receiver: name, state: UNRESOLVED }),
        loadSource(),
        history.refresh(),
      ]);
      if (!closed) draw(receiver, scores.items, events.items, incidents);
    } catch (error) {
      if (error.status !== 404 && error.status !== 422) throw error;
      if (!closed) drawAbsence();
    }
  }

  return {
    page: "receivers",
    element,
    intervalMs: REFRESH_MS,
    refresh,
    close() {
      closed = true;
      history.close();
    },
  };
}
