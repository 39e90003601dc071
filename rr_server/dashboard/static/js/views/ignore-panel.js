// The rectangles that a receiver's score ignores, those that overlays propose, and a form for more.

import { html, onAction, render } from "../dom.js";
import { capitalised, rectangle, sentence } from "../format.js";
import { SIDES, ignoredBy, regionKey, regionOfKey, setIgnored } from "../ignoring.js";
import { notice, toast } from "../widgets.js";

export class IgnorePanel {
  #inputs = Object.fromEntries(
    SIDES.map((side) => [side, html("input", { type: "number", min: 0, required: "" })]),
  );
  #form = html(
    "form.rectangle-form",
    { hidden: "" },
    SIDES.map((side) => html("label", capitalised(side), this.#inputs[side])),
    html("button.primary", "Ignore"),
    html("button", { type: "button", "data-action": "cancel" }, "Cancel"),
  );
  #list = html("div.stack");
  #refusal = html("div.stack", { role: "alert" });
  #shown = { ignored: [], proposed: [], format: null };
  #isBusy = false;
  #channel;
  #name;
  #refresh;
  #onDraft;
  element = html("div.stack.ignoring", this.#list, this.#form, this.#refusal);

  /** `refresh` is awaited after the pins have changed, and `onDraft` follows the form. */
  constructor(channel, name, refresh, onDraft) {
    [this.#channel, this.#name, this.#refresh, this.#onDraft] = [channel, name, refresh, onDraft];
    onAction(this.element, {
      draft: () => {
        this.setDraft({});
        this.#inputs.top.focus({ preventScroll: true });
      },
      cancel: () => this.setDraft(null),
      accept: ({ region }) => this.#change(regionOfKey(region), true),
      remove: ({ region }) => this.#change(regionOfKey(region), false),
    });
    this.#form.addEventListener("input", onDraft);
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.#draft) this.#change(this.#draft, true, () => this.setDraft(null));
      else this.#refuse("the bottom must be below the top, and the right beyond the left");
    });
  }

  get isDrafting() {
    return !this.#form.hidden;
  }

  /** `format` is the source's, if it is known. */
  show(receiver, format, overlays) {
    const ignored = ignoredBy(receiver);
    const isNew = (region) => region && !ignored.map(regionKey).includes(regionKey(region));
    this.#shown = { ignored, proposed: overlays.map(({ region }) => region).filter(isNew), format };
    for (const side of format ? SIDES : []) {
      this.#inputs[side].max = ["top", "bottom"].includes(side) ? format.height : format.width;
    }
    this.#drawList();
  }

  /** Returns what to outline on the stills, each as `{kind, region}`. */
  rectangles() {
    const { ignored, proposed } = this.#shown;
    const kinds = { ignored, proposed, draft: this.#draft ? [this.#draft] : [] };
    return Object.entries(kinds).flatMap(([kind, all]) => all.map((region) => ({ kind, region })));
  }

  /** Fills the form with a region. Null closes it. */
  setDraft(region) {
    this.#form.hidden = !region;
    for (const side of SIDES) this.#inputs[side].value = region?.[side] ?? "";
    render(this.#refusal);
    this.#drawList();
    this.#onDraft();
  }

  /** The form's region, or null if it has none with an area. */
  get #draft() {
    const [top, left, bottom, right] = SIDES.map((side) => this.#inputs[side].valueAsNumber);
    return top < bottom && left < right ? { top, left, bottom, right } : null;
  }

  #drawList() {
    const { ignored, proposed, format } = this.#shown;
    const line = (kind, name, action, text) => (region) =>
      html(
        "li",
        { "data-key": `${kind}/${regionKey(region)}` },
        html(`i.rectangle.${kind}`),
        html("span", name, " ", html("small", rectangle(region))),
        html("button", { "data-action": action, "data-region": regionKey(region) }, text),
      );
    const lines = [
      ...proposed.map(line("proposed", "Overlay", "accept", "Ignore it")),
      ...ignored.map(line("ignored", "Ignored", "remove", "Remove")),
    ];
    const hint = this.isDrafting
      ? `Drag on a still, or type the edges in the source's ${format?.width}×${format?.height} pixels.`
      : "Leave a logo or a ticker out of the score. Damage there will go unseen.";
    render(
      this.#list,
      html("h2", "Ignored rectangles"),
      lines.length > 0 && html("ul.rectangles", lines),
      html("p.muted", format ? hint : "A rectangle can be drawn once the source has had video."),
      format && !this.isDrafting && html("button", { "data-action": "draft" }, "Draw a rectangle"),
    );
  }

  async #change(region, isIgnored, onDone = () => {}) {
    // Each change reads the pins and then writes them, so two at once would lose one.
    if (this.#isBusy) return;
    this.#isBusy = true;
    try {
      await setIgnored(this.#channel, this.#name, region, isIgnored);
      render(this.#refusal);
      onDone();
      toast(`${rectangle(region)} is ${isIgnored ? "left out of the score" : "scored again"}.`);
      await this.#refresh();
    } catch (error) {
      this.#refuse(error.message);
    }
    this.#isBusy = false;
  }

  #refuse(reason) {
    render(this.#refusal, notice("critical", sentence(reason)));
  }
}
