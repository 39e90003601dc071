// What a rule or a silence matches now. The server works it out, for a form as for a stored item.

import { get, getAll } from "../api.js";
import { html, render } from "../dom.js";
import { explain, FormError } from "../form.js";
import { count, plural, sentence } from "../format.js";
import { icon } from "../icons.js";
import { overviewLink, receiverLink } from "../routes.js";
import { notice } from "../widgets.js";

/** A preview waits for this pause in the typing, so that each key does not cost a request. */
const TYPING_PAUSE_MS = 200;
/** A stored item names this many agents, which fill a line or two. */
const AGENTS_IN_ROW = 6;
/** A form names more, since its scope is being chosen. */
const AGENTS_IN_PREVIEW = 40;

const EFFECTS = {
  rule: (n) => (n ? `${count(n)} ${n === 1 ? "breaches" : "breach"} it` : "none breaches it"),
  silence: (n) => `${n ? count(n) : "none"} ${n > 1 ? "have" : "has"} an alert that it matches`,
};

/** Loads the matches of every stored `rule` or `silence`, by name or id. */
export async function loadMatches(kind) {
  const { items } = await getAll(`v1/matches/${kind}s`, { agents: AGENTS_IN_ROW });
  return new Map(items.map((item) => [item.id, item]));
}

export function matchList(kind, matches) {
  if (!matches) return null;
  const { sources, receivers, affected, agents, complete } = matches;
  const covered = [
    sources && plural(sources, "source"),
    receivers && plural(receivers, "receiver"),
  ];
  const summary = agents.length
    ? `Covers ${covered.filter(Boolean).join(" and ")}; ${EFFECTS[kind](affected)} now.`
    : "Covers no source or receiver now.";
  const rest = sources + receivers - agents.length;
  return html(
    "div.matches",
    html("p", summary, !complete && " The fleet is too large to be examined in full."),
    html("div.chips", agents.map(agentChip), rest > 0 && html("small", `and ${count(rest)} more`)),
  );
}

export function warningList(warnings) {
  // The server names the rule or the silence first, which is plain from where this is shown.
  const text = (warning) => sentence(warning.replace(/^(rule|silence) \S+: /, ""));
  return warnings.map((warning) => notice("warning", text(warning)));
}

/**
 * Shows what a form would match, and follows the typing. `query` returns the request's parameters,
 * or throws FormError. `aliases` are as for `explain`.
 */
export function preview(kind, form, query, aliases) {
  const body = html("div.stack", html("p.muted", "Loading…"));
  const element = html("section.preview", html("h3", "What it matches now"), body);
  let timer = null;
  let newest = 0;

  async function refresh() {
    const number = ++newest;
    let content;
    try {
      const found = await get(`v1/preview/${kind}`, { ...query(), agents: AGENTS_IN_PREVIEW });
      content = [matchList(kind, found), warningList(found.warnings)];
    } catch (error) {
      if (error.status === undefined && !(error instanceof FormError)) throw error;
      content = html("p.muted", explain(form, error, aliases).text);
    }
    // Answers can overtake each other, and only the newest is about what the form now holds.
    if (number === newest) render(body, content);
  }

  form.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(refresh, TYPING_PAUSE_MS);
  });
  return { element, refresh };
}

function agentChip({ channel, receiver, affected, value, alerts }) {
  const note = value === null ? alerts.join(", ") : String(Number(value.toFixed(3)));
  return html(
    `a.chip.${affected ? "critical" : "stopped"}`,
    { href: receiver ? receiverLink(channel, receiver) : overviewLink({ q: channel }) },
    affected && icon("bell"),
    html("span", receiver ? `${channel} / ${receiver}` : `${channel} source`, note && `: ${note}`),
  );
}
