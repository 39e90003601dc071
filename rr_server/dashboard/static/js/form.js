// The parts of a form. A form is built once and never rendered again, so that a refresh of its page
// cannot disturb what is being typed.

import { html, render } from "./dom.js";
import { sentence } from "./format.js";
import { notice } from "./widgets.js";

/** A mistake that is found before anything is sent. Like the server's, it starts with `field: `. */
export class FormError extends Error {}

/** A control with its label, and perhaps a hint below. The control needs a `name`. */
export function field(label, control, hint) {
  control.id = `field-${control.name}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return html(
    "div.field",
    html("label", { for: control.id }, label),
    control,
    hint && html("small", { id: `${control.id}-hint` }, hint),
  );
}

export function fieldRow(...fields) {
  return html("div.field-row", fields);
}

export function textInput(name, attributes = {}) {
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  return html("input", { name, ...plain, ...attributes });
}

/** The server reads the text, so that a mistyped number is refused instead of being left out. */
export function numberInput(name, attributes = {}) {
  return textInput(name, { inputmode: "decimal", ...attributes });
}

export function options(texts) {
  return Object.entries(texts).map(([value, text]) => html("option", { value }, text));
}

export function select(name, ...choices) {
  return html("select", { name }, choices);
}

/** The trimmed text of each control, by its name. */
export function valuesOf(form) {
  const entries = [...new FormData(form)].map(([name, value]) => [name, value.trim()]);
  return Object.fromEntries(entries);
}

export function fill(form, values) {
  for (const [name, value] of Object.entries(values)) {
    const control = form.elements.namedItem(name);
    if (control) control.value = value ?? "";
  }
}

/** Shows or hides the field that holds a control. */
export function showField(form, name, isShown) {
  form.elements.namedItem(name).closest(".field").hidden = !isShown;
}

/** Says what is wrong in the form's own words. `aliases` maps the API's names to the controls'. */
export function explain(form, error, aliases = {}) {
  const [, name, problem] = error.message.match(/^(\w+): (.*)/s) ?? [];
  const control = name && form.elements.namedItem(aliases[name] ?? name);
  if (!control) return { control: null, text: sentence(error.message) };
  const text = problem.startsWith("String should match pattern")
    ? "use up to 64 letters, digits, '_', '.' and '-', or the wildcards * and ?"
    : problem.replace(/^Input/, "it");
  return { control, text: sentence(`${control.labels[0].textContent}: ${text}`) };
}

/**
 * Calls `submit` when the form is sent, and shows what it throws beside the form's buttons, which
 * must be in a `.form-actions`.
 */
export function onSubmit(form, submit, aliases) {
  const problem = html("div.form-problem", { role: "alert" });
  form.querySelector(".form-actions").before(problem);
  form.noValidate = true;
  let isBusy = false;

  function clear() {
    render(problem);
    for (const control of form.elements) control.ariaInvalid = null;
  }

  form.addEventListener("input", clear);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    clear();
    try {
      await submit();
    } catch (error) {
      if (error.status === undefined && !(error instanceof FormError)) throw error;
      const { control, text } = explain(form, error, aliases);
      render(problem, notice("critical", text));
      control?.setAttribute("aria-invalid", "true");
      control?.focus();
    } finally {
      isBusy = false;
    }
  });
}
