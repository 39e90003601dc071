// The channels, receivers and labels that a rule or a silence applies to: as fields and in words.

import { html } from "./dom.js";
import { labelTexts } from "./filter.js";
import { field, fieldRow, FormError, textInput } from "./form.js";
import { labelChips } from "./widgets.js";

export function scopeFields() {
  const labels = { name: "labels", rows: 2, placeholder: "Any", spellcheck: "false" };
  return [
    fieldRow(
      field("Channel", textInput("channel", { placeholder: "All" })),
      field("Receiver", textInput("receiver", { placeholder: "All" })),
    ),
    field(
      "Labels",
      html("textarea", { ...labels, autocapitalize: "off" }),
      "One on each line, such as region=north. In names and values, * and ? are wildcards.",
    ),
  ];
}

/** The values that `scopeFields` show for a stored rule or silence. */
export function scopeValues({ channel, receiver, labels }) {
  const shown = (pattern) => (pattern === "*" ? "" : pattern);
  const lines = labelTexts(labels).join("\n");
  return { channel: shown(channel), receiver: shown(receiver), labels: lines };
}

/** The scope in a request's body, from the values of `scopeFields`. Throws FormError. */
export function scopeOf({ channel, receiver, labels }) {
  const pairs = new Map();
  for (const line of labels.split("\n").filter((text) => text.trim())) {
    const [, key, value] = line.match(/^\s*(.*?)\s*=(.*)/) ?? [];
    if (key === undefined) throw new FormError("labels: write each as KEY=VALUE");
    if (pairs.has(key)) throw new FormError(`labels: ${key} is there twice`);
    pairs.set(key, value.trim());
  }
  return { channel: channel || "*", receiver: receiver || "*", labels: Object.fromEntries(pairs) };
}

export function scopeQuery({ channel, receiver, labels }) {
  return { channel, receiver, label: labelTexts(labels) };
}

export function scopeText({ channel, receiver, labels, role = "any" }) {
  const agents = { any: "", source: "sources of ", receiver: "receivers of " }[role];
  const who = receiver === "*" ? agents : `${receiver} of `;
  const where = channel === "*" ? "all channels" : channel;
  return html("span.scope", html("span", `on ${who}${where}`), labelChips(labels));
}
