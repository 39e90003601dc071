// The form that starts a silence, or plans one for later. Its times are in the browser's zone.

import { request, serverNow } from "../api.js";
import { html, render } from "../dom.js";
import {
  field,
  fieldRow,
  fill,
  FormError,
  numberInput,
  onSubmit,
  options,
  select,
  showField,
  textInput,
  valuesOf,
} from "../form.js";
import { scopeFields, scopeOf, scopeQuery } from "../scope.js";
import { preview } from "./matches.js";
import { periodText } from "./silence-list.js";

const ALIASES = { duration_s: "duration", label: "labels" };
const ENDINGS = { duration: "After a duration", time: "At a time" };
const UNITS = { 60: "minutes", 3600: "hours", 86400: "days" };
/** An hour is short enough that a forgotten silence does little harm. */
const DEFAULTS = { duration: "1", unit: "3600" };
/** The input has no seconds, so a start in the current minute is taken as now. */
const START_TOLERANCE_S = 60;
/** The server's limit. It also keeps a mistyped duration within what a date can hold. */
const MAX_DAYS = 366;

/** The first argument fills in the form. `onSaved` is called with the stored silence. */
export function silenceForm({ channel, receiver, rule }, onSaved) {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const ruleNames = html("datalist", { id: "rule-names" });
  const period = html("p.period");
  const button = html("button.primary", "Save silence");
  const form = html(
    "form.card.editor",
    { "aria-label": "New silence" },
    html("h2", "New silence"),
    scopeFields(),
    field("Rule", textInput("rule", { placeholder: "All", list: ruleNames.id })),
    ruleNames,
    fieldRow(
      field("Start", timeInput("start"), "Leave it empty to start now."),
      field("Finish", select("ending", options(ENDINGS))),
    ),
    fieldRow(
      field("Duration", numberInput("duration")),
      field("Unit", select("unit", options(UNITS))),
      field("End", timeInput("end")),
    ),
    period,
    field("Comment", html("input", { name: "comment", maxlength: 500 })),
    html("div.form-actions", button),
  );
  fill(form, { ...DEFAULTS, channel, receiver, rule });
  const query = (values) => ({ ...scopeQuery(scopeOf(values)), rule: values.rule });
  const matches = preview("silence", form, () => query(valuesOf(form)), ALIASES);
  form.append(matches.element);

  function showPeriod() {
    const hasEnd = valuesOf(form).ending === "time";
    showField(form, "end", hasEnd);
    for (const name of ["duration", "unit"]) showField(form, name, !hasEnd);
    let text = "";
    try {
      const { startS, endS } = periodOf(form);
      text = `${periodText(startS, endS)}. `;
    } catch (error) {
      if (!(error instanceof FormError)) throw error;
    }
    render(period, text, html("small", `Times are in ${zone}.`));
  }

  async function save() {
    const values = valuesOf(form);
    const { startS, endS } = periodOf(form);
    const body = {
      ...scopeOf(values),
      rule: values.rule || "*",
      comment: values.comment,
      start: values.start ? rfc3339(startS) : null,
      ...(values.ending === "time" ? { end: rfc3339(endS) } : { duration_s: endS - startS }),
    };
    const response = await request("v1/silences", {}, { method: "POST", body });
    const silence = await response.json();
    form.reset();
    fill(form, DEFAULTS);
    // An empty form silences everything, which the second half of a double click must not do.
    button.disabled = true;
    onSaved(silence);
  }

  function refresh(rules) {
    render(ruleNames, options(Object.fromEntries(rules.map(({ name }) => [name, name]))));
    showPeriod();
    return matches.refresh();
  }

  showPeriod();
  form.addEventListener("input", () => {
    button.disabled = false;
    showPeriod();
  });
  onSubmit(form, save, ALIASES);
  return { element: form, refresh };
}

function timeInput(name) {
  return html("input", { name, type: "datetime-local", max: "9999-12-31T23:59" });
}

function rfc3339(timeS) {
  return new Date(timeS * 1000).toISOString();
}

/** The silence's start and end in Unix seconds. Throws FormError. */
function periodOf(form) {
  const { ending, duration, unit } = valuesOf(form);
  const nowS = serverNow();
  const askedS = timeOf(form.elements.start) ?? nowS;
  if (askedS < nowS - START_TOLERANCE_S) throw new FormError("start: that time has passed");
  const startS = Math.max(askedS, nowS);
  const name = ending === "time" ? "end" : "duration";
  const endS = name === "end" ? timeOf(form.elements.end) : startS + Number(duration) * unit;
  if (!(endS > startS)) {
    const wanted = name === "end" ? "a time after the start" : "a number above 0, such as 1.5";
    throw new FormError(`${name}: give ${wanted}`);
  }
  if (endS > nowS + MAX_DAYS * 86400) {
    throw new FormError(`${name}: a silence must end within ${MAX_DAYS} days`);
  }
  return { startS, endS };
}

/** Returns null for an empty input. A half-filled one has no value either, but is a mistake. */
function timeOf({ name, value, validity }) {
  if (validity.badInput) throw new FormError(`${name}: give both the date and the time`);
  if (!value) return null;
  const time = new Date(value);
  // A browser moves a time that the clocks skip to an hour later.
  if (time.getHours() !== Number(value.match(/T(\d+)/)[1])) {
    throw new FormError(`${name}: the clocks skip that time on that day`);
  }
  return time / 1000;
}
