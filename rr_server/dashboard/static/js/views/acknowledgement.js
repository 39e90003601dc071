// Who has acknowledged an incident, or the form with which to do so.

import { request } from "../api.js";
import { html, render } from "../dom.js";
import { clockTime, seconds, sentence } from "../format.js";
import { notice } from "../widgets.js";

/** The API's limit. */
const MAX_COMMENT_CHARACTERS = 500;

export class AcknowledgementPanel {
  #comment = html("input", {
    "aria-label": "Comment",
    placeholder: "Comment",
    autocomplete: "off",
    maxlength: MAX_COMMENT_CHARACTERS,
  });
  #button = html("button.primary", "Acknowledge");
  #form = html("form.acknowledge", this.#comment, this.#button);
  #done = html("div.stack");
  #refusal = html("div.stack", { role: "alert" });
  #id = null;
  element = html("div.stack", this.#done, this.#form, this.#refusal);

  /** `refresh` reloads the incident, and is awaited once it has been acknowledged. */
  constructor(refresh) {
    this.#form.addEventListener("submit", async (event) => {
      event.preventDefault();
      this.#button.disabled = true;
      try {
        const body = { comment: this.#comment.value.trim() };
        await request(`v1/incidents/${this.#id}/ack`, {}, { method: "POST", body });
        this.#comment.value = "";
        render(this.#refusal);
        await refresh();
      } catch (error) {
        render(this.#refusal, notice("critical", `Not acknowledged. ${sentence(error.message)}`));
      }
      this.#button.disabled = false;
    });
  }

  show({ id, state, acknowledgement }) {
    this.#id = id;
    // A comment that is being typed does not vanish when the incident ends or another takes it.
    this.#form.hidden = state !== "open" && !this.#comment.value;
    render(this.#done, acknowledgement && record(acknowledgement));
  }
}

function record({ time, by, comment }) {
  return html(
    "div.acknowledged",
    html(
      "p.muted",
      "Acknowledged",
      by && [" by ", html("strong", by)],
      ` at ${clockTime(seconds(time))}`,
    ),
    comment !== "" && html("p.comment", comment),
  );
}
