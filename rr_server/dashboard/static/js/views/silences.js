// The active and the planned silences, each with what it matches now, and the form for a new one.

import { get } from "../api.js";
import { html, onAction, render } from "../dom.js";
import { count, seconds } from "../format.js";
import { rememberLink, silenceLink } from "../routes.js";
import { card, toast } from "../widgets.js";
import { loadMatches } from "./matches.js";
import { silenceForm } from "./silence-form.js";
import { isPlanned, silenceList, unsilence } from "./silence-list.js";

/** Slower than the overview, since each refresh matches every silence against the whole fleet. */
const REFRESH_MS = 3000;

/** `query` fills in the form's `channel`, `receiver` and `rule`. */
export function silencesView(query) {
  document.title = "Silences · rrvqm";
  const lists = html("div.stack", html("p.empty", "Loading…"));
  const form = silenceForm(query, onSaved);
  const aside = html("aside", form.element);
  const element = html("div.with-form", html("h1.visually-hidden", "Silences"), aside, lists);
  let newest = 0;
  let closed = false;

  async function refresh() {
    const number = ++newest;
    const [silences, matches, rules] = await Promise.all([
      get("v1/silences"),
      loadMatches("silence"),
      get("v1/rules"),
    ]);
    if (number !== newest) return;
    const active = silences.items.filter((silence) => !isPlanned(silence));
    const planned = silences.items.filter(isPlanned);
    planned.sort((a, b) => seconds(a.start) - seconds(b.start));
    const section = (title, items, whenEmpty) =>
      card(
        `${title} (${count(items.length)})`,
        items.length ? silenceList(items, matches) : html("p.muted", whenEmpty),
      );
    render(
      lists,
      section("Active", active, "No notification is being held back."),
      section("Planned", planned, "None."),
    );
    await form.refresh(rules.items);
  }

  function onSaved(silence) {
    const warning = silence.warnings.length ? ", with a warning" : "";
    toast(`The silence ${isPlanned(silence) ? "is planned" : "has started"}${warning}.`);
    if (closed) return;
    rememberLink(silenceLink({}));
    // The next poll reports a failure.
    refresh().catch(() => {});
  }

  onAction(element, { unsilence: unsilence(refresh) });
  const close = () => (closed = true);
  return { page: "silences", element, intervalMs: REFRESH_MS, refresh, close };
}
