// The source's and a receiver's latest stills, on which an operator draws a rectangle to ignore.

import { html, render } from "../dom.js";
import { regionBetween } from "../ignoring.js";
import { still } from "../picture.js";
import { aspectStyle } from "../widgets.js";
import { IgnorePanel } from "./ignore-panel.js";
import { searchFacts } from "./receiver-search.js";

/** A shorter drag is a click, and draws nothing. */
const MIN_DRAG_PIXELS = 5;

export class PicturePanel {
  #pair = html("div.pair");
  #search = html("div.stack");
  #ignore;
  #receiver = null;
  #source = null;
  element;

  /** `refresh` reloads the receiver, and is awaited after its pins have changed. */
  constructor(channel, name, refresh) {
    this.#ignore = new IgnorePanel(channel, name, refresh, () => this.#drawPair());
    const side = html("div.stack", this.#search, this.#ignore.element);
    this.element = html("section.card.pictures", { "aria-label": "Pictures" }, this.#pair, side);
    this.#pair.addEventListener("pointerdown", (event) => this.#startDrag(event));
  }

  /** `overlays` are the receiver's open `overlay` events. `source` may be null. */
  show(receiver, source, overlays) {
    [this.#receiver, this.#source] = [receiver, source];
    render(this.#search, searchFacts(receiver, source));
    this.#ignore.show(receiver, source?.format, overlays);
    this.#drawPair();
  }

  #drawPair() {
    const format = this.#source?.format;
    // Only with a lock is a receiver's still on the source's raster, where the rectangles are.
    const isLocked = ["locked", "coasting"].includes(this.#receiver.state);
    const figure = (caption, agent, isOnRaster) =>
      html(
        "figure",
        html("figcaption", caption),
        html(
          isOnRaster ? "div.frame.drawable" : "div.frame",
          { style: aspectStyle(format) },
          agent ? still(agent) : html("p.empty.muted", "The channel has no source."),
          isOnRaster && this.#ignore.rectangles().map((each) => outline(each, format)),
        ),
      );
    this.#pair.classList.toggle("drawing", this.#ignore.isDrafting);
    render(
      this.#pair,
      figure("Source", this.#source, Boolean(format)),
      figure(
        ["Received", html("small", isLocked ? "as it is scored" : "as it arrives")],
        this.#receiver,
        Boolean(format) && isLocked,
      ),
      html("small", "Each is its agent's latest still, so they may show different moments."),
    );
  }

  #startDrag(start) {
    const frame = start.target.closest(".drawable");
    // A finger scrolls the page, until the user has asked to draw.
    if (!frame || start.button || (start.pointerType === "touch" && !this.#ignore.isDrafting))
      return;
    const format = this.#source.format;
    const from = sharesOf(start, frame);
    const drag = new AbortController();
    const follow = (event) => {
      if (Math.hypot(event.x - start.x, event.y - start.y) < MIN_DRAG_PIXELS) return;
      this.#ignore.setDraft(regionBetween(from, sharesOf(event, frame), format));
    };
    frame.setPointerCapture(start.pointerId);
    frame.addEventListener("pointermove", follow, { signal: drag.signal });
    for (const end of ["pointerup", "pointercancel"]) {
      frame.addEventListener(end, () => drag.abort(), { signal: drag.signal });
    }
  }
}

function sharesOf({ x, y }, frame) {
  const box = frame.getBoundingClientRect();
  return { x: (x - box.left) / box.width, y: (y - box.top) / box.height };
}

function outline({ kind, region: { top, left, bottom, right } }, { width, height }) {
  const insets = [top / height, 1 - right / width, 1 - bottom / height, left / width];
  const style = `inset: ${insets.map((share) => `${(100 * share).toFixed(2)}%`).join(" ")}`;
  return html(`span.rectangle.${kind}`, { style });
}
