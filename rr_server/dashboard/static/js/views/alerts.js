// Alerts across all channels, the silences that hold them back, and the latest events.

import { get, request, serverNow } from "../api.js";
import { html, onAction, render } from "../dom.js";
import { count, sentence } from "../format.js";
import { alertAnnotation, eventAnnotation } from "../annotations.js";
import { card, toast } from "../widgets.js";
import { annotationList } from "./annotation-list.js";
import { isPlanned, silenceList, unsilence } from "./silence-list.js";

/** Bounds the page and its refresh. The heading shows a "+" when there are more. */
const MAX_FIRING = 200;
/** The lists of pending alerts, resolved alerts and events are context, so they are kept short. */
const MAX_RECENT = 30;
/** The button's silence is short, so that a forgotten one does little harm. */
const SILENCE_S = 3600;
/** Slower than the other views, since each refresh makes five requests. */
const REFRESH_MS = 2000;
const SEVERITIES = ["critical", "warning", "info"];

export function alertsView() {
  const list = html("div.stack", html("p.empty", "Loading…"));
  const element = html("div", html("h1.visually-hidden", "Alerts"), list);
  let closed = false;

  async function refresh() {
    const [firing, pending, resolved, events, silences] = await Promise.all([
      get("v1/alerts", { state: "firing", order: "desc", limit: MAX_FIRING }),
      get("v1/alerts", { state: "pending", order: "desc", limit: MAX_RECENT }),
      get("v1/alerts", { state: "resolved", order: "desc", limit: MAX_RECENT }),
      get("v1/events", { order: "desc", limit: MAX_RECENT }),
      get("v1/silences"),
    ]);
    if (closed) return;
    document.title = `${firing.items.length ? `(${size(firing)}) ` : ""}Alerts · rrvqm`;
    firing.items.sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
    const active = silences.items.filter((silence) => !isPlanned(silence));
    render(
      list,
      section(`Firing (${size(firing)})`, firing.items.map(alertAnnotation), "No alert is firing."),
      pending.items.length > 0 &&
        section(`Pending (${size(pending)})`, pending.items.map(alertAnnotation)),
      active.length > 0 && card("Active silences", silenceList(active)),
      section("Recently resolved", resolved.items.map(alertAnnotation), "None."),
      section("Latest events", events.items.map(eventAnnotation), "None."),
    );
  }

  async function silence({ rule, channel, receiver }) {
    const body = { rule, channel, receiver, duration_s: SILENCE_S, comment: "From the dashboard" };
    try {
      await request("v1/silences", {}, { method: "POST", body });
      toast(`${rule} is silenced there for an hour.`);
      await refresh();
    } catch (error) {
      toast(sentence(error.message));
    }
  }

  onAction(element, { silence, unsilence: unsilence(refresh) });
  return { page: "alerts", element, intervalMs: REFRESH_MS, refresh, close: () => (closed = true) };
}

function size(page) {
  return `${count(page.items.length)}${page.next ? "+" : ""}`;
}

function section(title, annotations, whenEmpty) {
  if (!annotations.length) return card(title, html("p.muted", whenEmpty));
  return card(title, annotationList(annotations, serverNow(), { action: silenceButton }));
}

function silenceButton({ alert }) {
  if (alert?.state !== "firing" || alert.silenced) return null;
  const scope = {
    "data-rule": alert.rule,
    "data-channel": alert.channel,
    "data-receiver": alert.receiver,
  };
  return html("button.annotation-action", { "data-action": "silence", ...scope }, "Silence 1 h");
}
