// The form that makes or edits a rule.

import { request } from "../api.js";
import { html } from "../dom.js";
import {
  FormError,
  field,
  fieldRow,
  fill,
  numberInput,
  onSubmit,
  options,
  select,
  showField,
  textInput,
  valuesOf,
} from "../form.js";
import { scopeFields, scopeOf, scopeQuery, scopeValues } from "../scope.js";
import { preview } from "./matches.js";

// The metrics that a rule can watch, with a few words on each. A test holds them to the server's.
const MEASURES = {
  vqm: "0 is perfect, about 1 the worst",
  mos: "from 1 (bad) to 5 (excellent)",
  excess_vqm: "VQM beyond what the bit rate explains",
  coverage: "the share that was scored, 0 to 1",
  delay_s: "seconds behind the source",
  picture_lost: "the share cropped away, 0 to 1",
  si_loss: "blur's part of VQM",
  hv_loss: "lost edges' part of VQM",
  hv_gain: "blocking's part of VQM",
  ct_ati_gain: "noise's part of VQM",
  chroma_spread: "colour errors' part of VQM",
  chroma_extreme: "local colour errors' part of VQM",
  si_gain: "sharpening's part of VQM",
  audio_offset_ms: "lip-sync; negative if the sound is early",
  audio_loudness_change_db: "negative if fainter than the source",
};

const CONDITIONS = {
  freeze: "the picture is frozen",
  black: "the picture is black",
  signal_lost: "no video arrives",
  content_mismatch: "another programme is shown",
  overlay: "something covers the picture",
  audio_lost: "the sound is lost",
  audio_missing: "only the source has had sound",
  audio_mismatch: "the sound is not the source's",
  delay_changed: "the delay changes",
  format_changed: "the video's format changes",
  geometry_changed: "the picture moves or is resized",
  data_gap: "measurements are given up",
  probe_overloaded: "the agent is short of CPU",
  agent_silent: "the agent is silent",
  not_measured: "video cannot be scored",
};

const ALIASES = { above: "threshold", below: "threshold", label: "labels" };
const ROLES = { any: "All agents", source: "Sources", receiver: "Receivers" };
const SEVERITIES = { warning: "Warning", critical: "Critical", info: "Info" };

/**
 * `rule` is the rule to edit, or null for a new one. `stored(name)` returns a rule as the page last
 * loaded it, and `onSaved` is called with the rule that the server has stored.
 */
export function ruleForm(rule, stored, onSaved) {
  const form = html(
    "form.card.editor",
    { "aria-label": rule ? `Edit ${rule.name}` : "New rule" },
    html("h2", rule ? `Edit ${rule.name}` : "New rule"),
    !rule && field("Name", textInput("name", { maxlength: 64 })),
    field("Metric", select("metric", group("Measures", MEASURES), group("Conditions", CONDITIONS))),
    fieldRow(
      field("Fires when", select("direction", options({ above: "Above", below: "Below" }))),
      field("Threshold", textInput("threshold")),
      field("Clears at", textInput("clear", { placeholder: "Automatic" })),
    ),
    fieldRow(
      field("Fires after (s)", numberInput("for_s", { placeholder: "0" })),
      field("Resolves after (s)", numberInput("clear_for_s", { placeholder: "0" })),
    ),
    fieldRow(
      field("Severity", select("severity", options(SEVERITIES))),
      field("Applies to", select("role", options(ROLES))),
    ),
    scopeFields(),
    field("Description", html("input", { name: "description", maxlength: 500 })),
    html(
      "div.form-actions",
      html("button.primary", "Save"),
      html("button", { type: "button", "data-action": "cancel" }, "Cancel"),
    ),
  );
  if (rule) {
    const direction = rule.below === null ? "above" : "below";
    fill(form, { ...rule, ...scopeValues(rule), direction, threshold: rule[direction] });
  }
  const matches = preview("rule", form, () => queryOf(valuesOf(form)), ALIASES);
  form.append(matches.element);

  function showLevels() {
    const hasLevel = valuesOf(form).metric in MEASURES;
    for (const name of ["direction", "threshold", "clear"]) showField(form, name, hasLevel);
  }

  async function save() {
    const values = valuesOf(form);
    const name = rule?.name ?? values.name;
    if (!/^\w[\w.-]*$/.test(name)) {
      throw new FormError("name: use letters, digits, '_', '.' or '-', starting with a letter");
    }
    if (!rule && stored(name)) throw new FormError(`name: there is already a rule ${name}`);
    const body = {
      ...conditionOf(values),
      ...scopeOf(values),
      clear_for_s: values.clear_for_s || 0,
      severity: values.severity,
      description: values.description,
      // The list's own button may have changed this since the form was opened.
      enabled: stored(name)?.enabled ?? true,
    };
    onSaved(await (await request(`v1/rules/${name}`, {}, { method: "PUT", body })).json());
  }

  showLevels();
  form.addEventListener("input", showLevels);
  onSubmit(form, save, ALIASES);
  return { element: form, refresh: matches.refresh };
}

function group(label, metrics) {
  const texts = Object.entries(metrics).map(([name, meaning]) => [name, `${name}: ${meaning}`]);
  return html("optgroup", { label }, options(Object.fromEntries(texts)));
}

function conditionOf({ metric, direction, threshold, clear, for_s, role }) {
  const common = { metric, role, for_s: for_s || 0 };
  if (!(metric in MEASURES)) return common;
  if (!threshold) throw new FormError(`threshold: a rule on ${metric} needs one`);
  return { ...common, [direction]: threshold, clear: clear || null };
}

function queryOf(values) {
  return { ...conditionOf(values), ...scopeQuery(scopeOf(values)) };
}
