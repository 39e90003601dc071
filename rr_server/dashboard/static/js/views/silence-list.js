// A list of silences, each with its period, its author and a button that ends it.

import { request, serverNow } from "../api.js";
import { html } from "../dom.js";
import { clockTime, duration, seconds, sentence } from "../format.js";
import { scopeText } from "../scope.js";
import { toast } from "../widgets.js";
import { matchList, warningList } from "./matches.js";

const periodFormat = new Intl.DateTimeFormat(undefined, {
  weekday: "short",
  year: "numeric",
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  hourCycle: "h23",
});

export function periodText(startS, endS) {
  return periodFormat.formatRange(startS * 1000, endS * 1000);
}

export function isPlanned({ start, created }) {
  // One that started when it was made is active, even if the browser's clock is a little behind.
  return start !== created && seconds(start) > serverNow();
}

/** `matches` has what each one matches, by its id, if that is to be shown. */
export function silenceList(silences, matches = new Map()) {
  return html(
    "ul.policies.silences",
    silences.map((silence) => silenceRow(silence, matches.get(silence.id))),
  );
}

/** The action behind a row's button, for `onAction`. */
export function unsilence(refresh) {
  return async ({ id }) => {
    try {
      await request(`v1/silences/${id}`, {}, { method: "DELETE" });
      toast("The silence has ended.");
      await refresh();
    } catch (error) {
      toast(sentence(error.message));
    }
  };
}

function silenceRow(silence, matches) {
  const { id, rule, comment, created, created_by: author, warnings } = silence;
  const [startS, endS, planned] = [
    seconds(silence.start),
    seconds(silence.end),
    isPlanned(silence),
  ];
  const [verb, dueS] = planned ? ["Starts", startS] : ["Ends", endS];
  const button = { "data-action": "unsilence", "data-id": id };
  return html(
    "li",
    { "data-key": id },
    html("div.policy-title", html("strong", rule === "*" ? "All rules" : rule), scopeText(silence)),
    html("div.policy-actions", html("button", button, planned ? "Cancel" : "End now")),
    html(
      "p.policy-terms",
      html("span", periodText(startS, endS)),
      html("small", `${verb} in ${duration(dueS - serverNow())}.`),
      created &&
        html("small", `Made ${author ? `by ${author} ` : ""}at ${clockTime(seconds(created))}.`),
    ),
    comment && html("p.muted", comment),
    matchList("silence", matches),
    warningList(warnings),
  );
}
