// The fields that choose a report's span, grouping and filters.

import { html, render } from "../dom.js";
import { capitalised, seconds } from "../format.js";
import { toast } from "../widgets.js";

const FILTERS = [
  ["channel", "Channel", "All"],
  ["receiver", "Receiver", "All"],
  ["label", "Labels", "key=value"],
];

export class ReportForm {
  element = html(
    "form.report-form",
    field("From", html("input", { name: "from", type: "datetime-local" })),
    field("To", html("input", { name: "to", type: "datetime-local" })),
    field("Group by", html("select", { name: "by" })),
    FILTERS.map(([name, label, placeholder]) =>
      field(label, html("input", { name, placeholder, autocapitalize: "off" })),
    ),
    html("button", "Show"),
  );
  #fields = this.element.elements;
  /** The user has typed a time, so the form's span is no longer that of a preset. */
  #hasOwnSpan = false;

  /** `choose` is called with the changes to the choice. */
  constructor(choice, choose) {
    for (const [name] of FILTERS) this.#fields[name].value = choice[name] ?? "";
    this.#showGroupings(choice.by, []);
    this.#fields.by.addEventListener("change", () => this.element.requestSubmit());
    for (const name of ["from", "to"]) {
      this.#fields[name].addEventListener("input", () => (this.#hasOwnSpan = true));
    }
    this.element.addEventListener("submit", (event) => {
      event.preventDefault();
      const { from, to, ...rest } = Object.fromEntries(new FormData(this.element));
      for (const name of Object.keys(rest)) rest[name] = rest[name].trim();
      if (!this.#hasOwnSpan) choose(rest);
      else if (seconds(from) > 0 && seconds(to) > seconds(from)) {
        choose({ ...rest, from: seconds(from), to: seconds(to) });
      } else toast("Give both times, with From before To.");
    });
  }

  /** Lets the next report fill in the times again. */
  releaseSpan() {
    this.#hasOwnSpan = false;
  }

  show(report) {
    this.#showGroupings(report.by, report.label_keys);
    const { from, to } = this.#fields;
    if (this.#hasOwnSpan || [from, to].includes(document.activeElement)) return;
    [from.value, to.value] = [report.since, report.until].map(localTime);
  }

  #showGroupings(by, labelKeys) {
    const own = ["channel", "receiver"];
    const option = (value) =>
      html("option", { value }, own.includes(value) ? capitalised(value) : `Label: ${value}`);
    render(this.#fields.by, [...new Set([...own, ...labelKeys, by])].map(option));
    this.#fields.by.value = by;
  }
}

function field(label, input) {
  input.ariaLabel = label;
  return html("label", html("small", label), input);
}

/** The value of a `datetime-local` input, to the minute. */
function localTime(rfc3339) {
  const time = new Date(rfc3339);
  return new Date(time - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}
