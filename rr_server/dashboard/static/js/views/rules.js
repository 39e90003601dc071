// The alert rules, each with what it matches now, and the form that makes or edits one.

import { get, request } from "../api.js";
import { html, onAction, render } from "../dom.js";
import { capitalised, count, sentence } from "../format.js";
import { scopeText } from "../scope.js";
import { badge, severityLevel, toast } from "../widgets.js";
import { loadMatches, matchList, warningList } from "./matches.js";
import { ruleForm } from "./rule-form.js";

/** Slower than the overview, since each refresh matches every rule against the whole fleet. */
const REFRESH_MS = 3000;
const ORIGINS = { default: "Default", file: "From the configuration file" };

export function rulesView() {
  document.title = "Rules · rrvqm";
  const heading = html("h1", "Rules");
  const list = html("ul.policies", html("li.muted", "Loading…"));
  const aside = html("aside", { hidden: "" });
  const add = html("button", { "data-action": "edit" }, "New rule");
  const unreadable = html("div.slot");
  const listCard = html("section.card", html("header", heading, add), unreadable, list);
  const element = html("div.with-form", aside, listCard);
  let rules = [];
  let matches = new Map();
  let form = null;
  /** The name of the rule whose deletion is waiting to be confirmed. */
  let deleting = null;
  let newest = 0;
  const stored = (name) => rules.find((rule) => rule.name === name);

  async function refresh() {
    const number = ++newest;
    const loaded = await Promise.all([get("v1/rules"), loadMatches("rule"), form?.refresh()]);
    if (number !== newest) return;
    [{ items: rules }, matches] = loaded;
    render(unreadable, warningList(loaded[0].warnings ?? []));
    draw();
  }

  function draw() {
    render(heading, `Rules (${count(rules.length)})`);
    const rows = rules.map((rule) => ruleRow(rule, matches.get(rule.name), rule.name === deleting));
    render(list, rows.length ? rows : html("li.muted", "There is no rule, so nothing alerts."));
  }

  function showForm(next) {
    form = next;
    aside.hidden = !form;
    aside.replaceChildren(...(form ? [form.element] : []));
    if (!form) return add.focus({ preventScroll: true });
    scrollTo(0, 0);
    form.element.elements[0].focus();
    form.refresh();
  }

  function afterChange(text) {
    toast(text);
    // The next poll reports a failure.
    refresh().catch(() => {});
  }

  function onSaved({ name, warnings }) {
    showForm(null);
    afterChange(`The rule ${name} is saved${warnings.length ? ", with a warning" : ""}.`);
  }

  function askToDelete(name) {
    deleting = name;
    draw();
  }

  function change(name, options, done) {
    request(`v1/rules/${name}`, {}, options).then(
      () => afterChange(`The rule ${name} is ${done}.`),
      (error) => toast(sentence(error.message)),
    );
  }

  onAction(element, {
    edit: ({ name }) => showForm(ruleForm(stored(name) ?? null, stored, onSaved)),
    cancel: () => showForm(null),
    enable: ({ name }) => change(name, { method: "PUT", body: { enabled: true } }, "enabled"),
    disable: ({ name }) => change(name, { method: "PUT", body: { enabled: false } }, "disabled"),
    ask: ({ name }) => askToDelete(name),
    keep: () => askToDelete(null),
    delete({ name }) {
      askToDelete(null);
      change(name, { method: "DELETE" }, "deleted");
    },
  });
  return { page: "rules", element, intervalMs: REFRESH_MS, refresh };
}

function ruleRow(rule, matches, isDeleting) {
  const { name, origin, enabled, severity, description, warnings } = rule;
  const state = enabled
    ? { level: severityLevel(rule), label: capitalised(severity) }
    : { level: "stopped", label: "Disabled" };
  return html(
    enabled ? "li" : "li.inactive",
    { "data-key": name },
    html(
      "div.policy-title",
      html("strong", name),
      badge(state),
      ORIGINS[origin] && html("small", ORIGINS[origin]),
    ),
    html("div.policy-actions", origin === "file" ? html("small", "Read-only") : buttons()),
    html("p.policy-terms", html("span", conditionText(rule)), scopeText(rule)),
    description && html("p.muted", description),
    matchList("rule", matches),
    warningList(warnings),
  );

  function buttons() {
    const button = (action, text) =>
      html("button", { "data-action": action, "data-name": name }, text);
    // Keep takes the place of Delete, so that a double click deletes nothing.
    if (isDeleting)
      return [button("delete", "Delete it and end its alerts"), button("keep", "Keep it")];
    const toggle = enabled ? button("disable", "Disable") : button("enable", "Enable");
    return [button("edit", "Edit"), toggle, button("ask", "Delete")];
  }
}

function conditionText({ metric, above, below, for_s }) {
  const level = above !== null ? ` above ${above}` : below !== null ? ` below ${below}` : "";
  return `${metric}${level}${for_s ? ` for ${for_s} s` : ""}`;
}
